/** What a file's source suggests that the graph does not show: other dependencies, or setup that other specs rely on. */
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { memoize } from '../../common/memoize';
import { projectRoot } from '../../common/options';
import { readSource } from '../../files/stamp';
import { callsIn } from '../../parse/specifiers';
import { isPath } from '../../resolve/resolution';
import type { Scanned } from '../../scan/graph';

const STARTS_PROCESSES =
  /^(node:)?(child_process|cluster|worker_threads|execa|cross-spawn|shelljs|tinyexec|nano-spawn|zx|piscina|workerpool)($|\/)/;
const LOADS_MODULES =
  /^(relmod|require-(all|dir|directory)|requireindex|import-(modules|fresh|lazy)|include-all|consign|@fastify\/autoload|proxyquire|rewire|rewiremock|esmock|testdouble|mock-require|mockery|sandboxed-module|(node:)?module)$/;
const READS_FILES = /\b(readFile|readJson|readJSON|readdir|opendir|createReadStream|existsSync|glob)/;
const BABEL_FILES = ['', '.json', '.js', '.cjs', '.mjs'].flatMap((end) => [`.babelrc${end}`, `babel.config${end}`]);
/** The settings of babel-plugin-module-resolver and module-alias, which can redirect even the name of a package. */
const REDIRECTS = /module-resolver['"]\s*[,\]]|_moduleAliases|_moduleDirectories/;

export function readsFiles({ text }: Scanned): boolean {
  return READS_FILES.test(text);
}

/** Whether a bare specifier may load another file than Node's usual rules give. */
export function hasRedirects(nodeFlags: readonly string[]): boolean {
  const isInSettings = (name: string): boolean => REDIRECTS.test(readSource(join(projectRoot, name)));
  return (
    nodeFlags.some((flag) => /^(-C|--conditions)\b/.test(flag)) || ['package.json', ...BABEL_FILES].some(isInSettings)
  );
}

/** Says why the file may use any other file, if it may. This and the next complete a sentence that begins with its name. */
export function whyUsesAnyFile({ packages, failure }: Scanned): string | undefined {
  if (packages.some((name) => STARTS_PROCESSES.test(name))) return 'starts processes or threads';
  return failure === undefined ? undefined : 'could not be parsed';
}

export function whyLoadsAnyModule({ computed, packages, links }: Scanned, isRedirected: boolean): string | undefined {
  const unbounded = computed.find(({ prefix }) => !isPath(prefix));
  if (unbounded) return `has a computed ${unbounded.syntax} on line ${unbounded.line}`;
  const loader = packages.find((name) => LOADS_MODULES.test(name));
  if (loader) return `loads modules through ${loader}`;
  const alias = links.find(({ specifier, file }) => !isPath(specifier) && (isRedirected || file === undefined));
  const specifier = alias?.specifier ?? packages.find((name) => isRedirected && !isBuiltin(name));
  return specifier && `imports ${specifier}, which may be an alias`;
}

const BDD_HOOK = /\b(before|after)(Each)?\s*\(/;
const ANY_HOOK = /\b((before|after)(Each)?|setup|teardown|suiteSetup|suiteTeardown)\s*\(/;
const TEST = /(?<![.\w])(describe|context|suite|it|specify|test)(\.\w+)?\s*\(/;
const SETS_GLOBALS = /\bglobal(This)?\s*[.[]|\bprocess\.env\.\w+\s*=[^=]|\bchai\b.*\.(use|should)\s*\(|chai\/register/;

export function hasTests(text: string): boolean {
  return TEST.test(text);
}

/** By file, and then by text. Watch mode would otherwise parse most specs at each save. */
const rootCalls = memoize((file) => memoize((text) => callsIn(file, text)?.filter(({ lazy }) => !lazy) ?? []));

/** Whether a spec file has a root hook, or sets globals and has no tests. */
export function setsUpOtherSpecs(file: string, text: string): boolean {
  if (!hasTests(text) && SETS_GLOBALS.test(text)) return true;
  // In a file that uses `describe`, `setup()` is the project's own helper and not mocha's TDD hook.
  const hook = /\bdescribe\b/.test(text) ? BDD_HOOK : ANY_HOOK;
  return hook.test(text) && rootCalls(file)(text).some(({ name }) => !name.includes('.') && hook.test(`${name}(`));
}
