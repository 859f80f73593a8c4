/** What a file's text shows about dependencies that no specifier names. */
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { projectRoot } from '../../common/options';
import { folderStamp } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { lookups } from '../../handles/entries';
import { eagerCallsIn } from '../../parse/specifiers';
import { isPath, namesFolder } from '../../resolve/resolution';
import type { Link, Scanned } from '../../scan/graph';
import { SOURCE } from '../../scan/targets';

export interface Doubt {
  /** The end of a sentence about the file. */
  why: string;
  /** Watching a run does not settle it. */
  lasting: boolean;
}

const STARTS_PROCESSES =
  /^(node:)?(child_process|cluster|worker_threads|execa|cross-spawn|shelljs|tinyexec|nano-spawn|zx|piscina|workerpool)($|\/)/;
const LOADS_FOLDERS =
  /^(relmod|require-all|require-dir|require-directory|requireindex|import-modules|include-all|consign|@fastify\/autoload)$/;
/** These are given a path, which is seen if it is written out. */
const LOADS_FILES =
  /^(proxyquire|rewire|rewiremock|esmock|testdouble|mock-require|mockery|sandboxed-module|import-fresh|import-lazy|(node:)?module)$/;
const CALL_WITH_COMPUTED =
  /\b(\w+)(?:\s*\.\w+\(\))*(?:\s*\.(?:load|require|proxy|replace|replaceEsm))?\((?!\s*(?:'[^']*'|"[^"]*")?\s*[,)])/g;
const READS_FILES = /\b(readFile|readJson|readJSON|readdir|opendir|createReadStream|existsSync|glob)/;
const PACKAGE_NAME = /^(@[\w.-]+\/)?\w[\w.-]*($|\/)/;

export function startsProcesses({ packages }: Scanned): boolean {
  return packages.some((name) => STARTS_PROCESSES.test(name));
}

export function readsFiles({ text }: Scanned): boolean {
  return READS_FILES.test(text);
}

/** Why it could depend on any file at all. With `conditions`, Node resolves the names of packages otherwise than we do. */
export function doubtAbout(scanned: Scanned, conditions: boolean): Doubt | undefined {
  const { failure, computed, packages, links, mentions, text } = scanned;
  if (startsProcesses(scanned)) return { why: 'starts processes or threads', lasting: true };
  if (failure !== undefined) return { why: 'cannot be parsed', lasting: true };
  const open = computed.find(({ prefix }) => !isPath(prefix));
  if (open) return { why: `has a computed ${open.syntax} on line ${open.line}`, lasting: false };

  const isUnseen = (name: string): boolean =>
    LOADS_FILES.test(name) &&
    ((mentions.length === 0 && !/\brequire\s*=\s*(\w+\.)?createRequire/.test(text)) || computesPathFor(name, text));
  const loader = packages.find((name) => LOADS_FOLDERS.test(name) || isUnseen(name));
  if (loader) return { why: `loads modules through ${loader}`, lasting: false };
  const alias = links.find(
    (link) => !isPath(link.specifier) && (link.file === undefined ? couldBeAlias(link) : conditions),
  );
  return alias && { why: `asks for ${alias.specifier}, which may be an alias`, lasting: false };
}

/** Whether the function that `loader` gives is called with anything but a string that is written out. */
function computesPathFor(loader: string, text: string): boolean {
  const imported = `\\b(\\w+)\\s*(?:=\\s*require\\(|from)\\s*['"]${loader}['"]`;
  const bindings = text.matchAll(new RegExp(`${imported}|\\b(\\w+)\\s*=[\\s\\w.]*createRequire`, 'g'));
  const names = [...bindings].map(([, bound, made]) => bound ?? made).filter((name) => name !== 'require');
  return [...text.matchAll(CALL_WITH_COMPUTED)].some(([, name]) => names.includes(name));
}

function hasAliases(): boolean {
  return ['tsconfig.json', 'jsconfig.json', 'package.json', '.babelrc', 'babel.config.js', 'babel.config.json'].some(
    (name) => {
      const file = join(projectRoot, name);
      return (
        existsSync(file) &&
        /"(paths|baseUrl|_moduleAliases)"|"extends":\s*"\.|module-resolver/.test(readFileSync(file, 'utf8'))
      );
    },
  );
}

/** As against a package that is not installed. */
function couldBeAlias({ specifier }: Link): boolean {
  const [first = ''] = specifier.split('/');
  return (
    !PACKAGE_NAME.test(specifier) ||
    hasAliases() ||
    ['.', 'src', 'lib'].some((dir) => existsSync(join(projectRoot, dir, first)))
  );
}

/** How the paths begin that its computed specifiers can reach. */
export function prefixesOf({ file, computed }: Scanned): string[] {
  return computed
    .filter(({ prefix }) => isPath(prefix))
    .map(({ prefix }) => resolve(dirname(file), prefix) + (namesFolder(prefix) ? sep : ''));
}

/** The real paths of the tracked files whose own paths begin with `prefix`. */
export function filesFrom(prefix: string): string[] {
  const files: string[] = [];
  const inside = (dir: string, start = ''): string[] => {
    folderStamp(dir).read();
    const names = [...folderStamp(dir).entries.keys()].filter(
      (name) => name.startsWith(start) && name !== 'node_modules' && name !== '.git',
    );
    return names.flatMap((name) => {
      const lookup = lookups.path(join(dir, name));
      lookup.read();
      if (lookup.found?.kind === 'file') files.push(lookup.found.path);
      return lookup.found?.kind === 'folder' ? lookup.found.path : [];
    });
  };
  reachable(prefix.endsWith(sep) ? inside(resolve(prefix)) : inside(dirname(prefix), basename(prefix)), inside);
  return files.filter(isTracked);
}

export function modulesFrom(prefix: string): string[] {
  return filesFrom(prefix).filter((file) => SOURCE.test(file) || file.endsWith('.json'));
}

const BDD_HOOK = /\b(before|after)(Each)?\s*\(/;
const ANY_HOOK = /\b((before|after)(Each)?|setup|teardown|suiteSetup|suiteTeardown)\s*\(/;
const TEST = /(?<![.\w])(describe|context|suite|it|specify|test)(\.\w+)?\s*\(/;
const SETS_GLOBALS = /\bglobal(This)?\s*[.[]|\bprocess\.env\.\w+\s*=[^=]|\bchai\b.*\.(use|should)\s*\(|chai\/register/;

export function hasTests({ text }: Scanned): boolean {
  return TEST.test(text);
}

const rootHooks = new Map<string, { text: string; has: boolean }>();

/** Whether a spec file serves the others too: it has a root hook, or it sets globals and has no tests. */
export function servesAll(scanned: Scanned): boolean {
  const { file, text } = scanned;
  if (!hasTests(scanned) && SETS_GLOBALS.test(text)) return true;
  // Beside `describe`, a call of `setup` is of the project's own helper.
  const hook = /\bdescribe\b/.test(text) ? BDD_HOOK : ANY_HOOK;
  if (!hook.test(text)) return false;
  let known = rootHooks.get(file);
  if (known?.text !== text)
    rootHooks.set(file, (known = { text, has: eagerCallsIn(file, text).some((name) => hook.test(`${name}(`)) }));
  return known.has;
}
