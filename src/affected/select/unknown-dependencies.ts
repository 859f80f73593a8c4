/** Detects, from a file's source, that it may depend on files which the graph does not show. */
import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { projectRoot } from '../../common/options';
import { fileStamp, readSource } from '../../files/stamp';
import { isPath } from '../../resolve/resolution';
import type { Link, Scanned } from '../../scan/graph';

export interface UnknownDependencies {
  /** Completes a sentence that starts with the file's name, such as "starts processes or threads". */
  why: string;
  /** The dependencies stay unknown even after a run, as with those of a child process. */
  isUnobservable: boolean;
}

const STARTS_PROCESSES =
  /^(node:)?(child_process|cluster|worker_threads|execa|cross-spawn|shelljs|tinyexec|nano-spawn|zx|piscina|workerpool)($|\/)/;
const LOADS_FOLDERS =
  /^(relmod|require-all|require-dir|require-directory|requireindex|import-modules|include-all|consign|@fastify\/autoload)$/;
/** Packages that load the path they are given. The graph has that path only if it is a string literal. */
const LOADS_FILES =
  /^(proxyquire|rewire|rewiremock|esmock|testdouble|mock-require|mockery|sandboxed-module|import-fresh|import-lazy|(node:)?module)$/;
const CALL_WITH_COMPUTED =
  /\b(\w+)(?:\s*\.\w+\(\))*(?:\s*\.(?:load|require|proxy|replace|replaceEsm))?\((?!\s*(?:'[^']*'|"[^"]*")?\s*[,)])/g;
const READS_FILES = /\b(readFile|readJson|readJSON|readdir|opendir|createReadStream|existsSync|glob)/;
export const BABEL_FILES = ['', '.json', '.js', '.cjs', '.mjs'].flatMap((end) => [
  `.babelrc${end}`,
  ...(end && [`babel.config${end}`]),
]);
const ALIAS_FILES = ['tsconfig.json', 'jsconfig.json', 'package.json', ...BABEL_FILES];
const DEFINES_ALIASES = /"(paths|baseUrl|_moduleAliases)"|"extends":\s*"\.|module-resolver/;
const PACKAGE_NAME = /^(@[\w.-]+\/)?\w[\w.-]*($|\/)/;

export function startsProcesses({ packages }: Scanned): boolean {
  return packages.some((name) => STARTS_PROCESSES.test(name));
}

export function hasDynamicImport({ links, computed }: Scanned): boolean {
  return [...links, ...computed].some(({ syntax, lazy }) => syntax === 'import' && lazy);
}

export function readsFiles({ text }: Scanned): boolean {
  return READS_FILES.test(text);
}

/**
 * Says why the file could depend on any other file, if it could. With `hasConditions` (Node's `--conditions`), a bare
 * specifier may resolve to another file than the graph shows.
 */
export function unknownDependencies(scanned: Scanned, hasConditions: boolean): UnknownDependencies | undefined {
  const { failure, computed, packages, links, mentions, text } = scanned;
  if (startsProcesses(scanned)) return { why: 'starts processes or threads', isUnobservable: true };
  if (failure !== undefined) return { why: 'could not be parsed', isUnobservable: true };
  const unbounded = computed.find(({ prefix }) => !isPath(prefix));
  if (unbounded) return { why: `has a computed ${unbounded.syntax} on line ${unbounded.line}`, isUnobservable: false };

  const hasHiddenPaths = (name: string): boolean =>
    LOADS_FILES.test(name) &&
    ((mentions.length === 0 && !/\brequire\s*=\s*(\w+\.)?createRequire/.test(text)) || computesPathFor(name, text));
  const loader = packages.find((name) => LOADS_FOLDERS.test(name) || hasHiddenPaths(name));
  if (loader) return { why: `loads modules through ${loader}`, isUnobservable: false };
  const bareLinks = links.filter(({ specifier }) => !isPath(specifier));
  const alias = bareLinks.find((link) => (link.file === undefined ? couldBeAlias(link) : hasConditions));
  const specifier = alias?.specifier ?? packages.find((name) => !isBuiltin(name) && mayBeRedirected(name));
  return specifier ? { why: `imports ${specifier}, which may be an alias`, isUnobservable: false } : undefined;
}

/** Whether the function imported from `loader` is ever called with something other than a string literal. */
function computesPathFor(loader: string, text: string): boolean {
  const imported = `\\b(\\w+)\\s*(?:=\\s*require\\(|from)\\s*['"]${loader}['"]`;
  const bindings = text.matchAll(new RegExp(`${imported}|\\b(\\w+)\\s*=[\\s\\w.]*createRequire`, 'g'));
  const names = [...bindings].map(([, bound, made]) => bound ?? made).filter((name) => name !== 'require');
  return [...text.matchAll(CALL_WITH_COMPUTED)].some(([, name]) => names.includes(name));
}

let aliasSettings: { stamps: string; text: string } | undefined;

/** The settings of babel-plugin-module-resolver and module-alias, as text. Empty if the project has none. */
function readAliasSettings(): string {
  const files = ['package.json', ...BABEL_FILES].map((name) => join(projectRoot, name));
  const stamps = files.map((file) => fileStamp(file).read()).join();
  if (aliasSettings?.stamps !== stamps) {
    // Lists of dependencies name every package, so leave them out.
    const texts = files.map((file) => readSource(file).replace(/"\w*[dD]ependencies"\s*:\s*\{[^}]*\}/g, ''));
    aliasSettings = {
      stamps,
      text: texts.filter((text) => /module-resolver|_moduleAliases|_moduleDirectories/.test(text)).join(),
    };
  }
  return aliasSettings.text;
}

/** Whether an alias could take the place of the installed package that `specifier` names. */
function mayBeRedirected(specifier: string): boolean {
  const settings = readAliasSettings();
  if (settings === '') return false;
  const [first = ''] = specifier.split('/');
  const words = settings.split(/[^\w@.-]+/);
  // With the `root` option, any file in those folders is an alias.
  const folders = [...settings.matchAll(/['"](\.[\w./-]*|[\w-]+)['"]/g)].map(([, path = '']) =>
    join(projectRoot, path),
  );
  const isInRoot = (dir: string): boolean =>
    ['', '.js', '.jsx', '.ts', '.tsx'].some((end) => existsSync(join(dir, first + end)));
  return words.includes(first) || (/\broot\b|_moduleDirectories/.test(settings) && folders.some(isInRoot));
}

/** Whether ts-node runs with its type checker, going by `setup`: the names, and the text, of what is loaded first. */
export function checksTypes(setup: readonly string[]): boolean {
  const { NODE_OPTIONS = '', TS_NODE_TRANSPILE_ONLY = '' } = process.env;
  const texts = [...setup, NODE_OPTIONS].filter((text) => /\bts-(node|mocha)\b/.test(text));
  if (texts.length === 0 || /^(1|true)$/.test(TS_NODE_TRANSPILE_ONLY)) return false;
  const onlyTranspiles = /transpile-only|^(?!\s*\/\/).*\b(transpileOnly|swc)['"]?\s*:\s*true/m;
  return (
    !texts.every((text) => onlyTranspiles.test(text)) &&
    !onlyTranspiles.test(readSource(join(projectRoot, 'tsconfig.json')))
  );
}

/** Whether an unresolved specifier could be a path alias, rather than a package that is not installed. */
function couldBeAlias({ specifier }: Link): boolean {
  const [first = ''] = specifier.split('/');
  if (!PACKAGE_NAME.test(specifier)) return true;
  // Started without Yarn, this process cannot tell a workspace from a package that is not installed.
  if (!process.versions.pnp && existsSync(join(projectRoot, '.pnp.cjs'))) return true;
  if (ALIAS_FILES.some((name) => DEFINES_ALIASES.test(readSource(join(projectRoot, name))))) return true;
  return ['.', 'src', 'lib'].some((dir) => existsSync(join(projectRoot, dir, first)));
}
