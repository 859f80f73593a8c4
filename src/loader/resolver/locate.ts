/** Decides which file a `require` loads, given relmod's resolver, Node's caches and any third-party resolver. */
import { isBuiltin } from 'node:module';
import { isAbsolute, resolve } from 'node:path';
import { notFound } from '../../common/errors';
import { memoize } from '../../common/memoize';
import { parentOf } from '../../common/paths';
import { disk } from '../../files/input';
import { fileStamp } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { type Resolution, isPath, knownResolution, resolution } from '../../resolve/resolution';
import { cached } from '../cache';
import { type Parent, loader } from '../node';
import { runResolver } from './custom';
import { hasResolveHooks, lookForHooks, resolveWithHooks } from './hooks';
import { type Resolver, ask, hasStockResolver } from './resolve-filename';

export interface Location {
  resolution: Resolution;
  /** What a third-party resolver looked up on the way, such as the path that an alias stands for. */
  others: readonly Resolution[];
  /** The file that will load, or `undefined` if there is none. */
  file: string | undefined;
  /**
   * The string to pass to Node. This is the original specifier whenever Node would find `file` by itself, so that other
   * hooks see it unchanged.
   */
  request: string;
  /** True if Node's caches would give a different result from a fresh process. */
  nodeIsStale: boolean;
  /** True if the stamp of `file` was read to find it. */
  isStamped: boolean;
}

const NO_OTHERS: readonly Resolution[] = [];

/** For each folder, the specifiers that are known to resolve to untracked packages. */
const packages = memoize(() => new Set<string>());

export function forgetPackages(): void {
  packages.all.clear();
  last.filename = '';
}

/**
 * Resolves a `require`. Returns `undefined` for a built-in or an untracked package. Node's stale results are replaced
 * only if `fixStale` is set, because a program that has no handles must behave as it does without relmod.
 */
export function locate(specifier: string, parent: Parent, isMain: boolean, fixStale: boolean): Location | undefined {
  const from = originOf(parent);
  if (from.packages.has(specifier)) return undefined;
  const byPath = isPath(specifier);
  if (!byPath && (isBuiltin(specifier) || specifier.startsWith('node:'))) return undefined;
  const { isUserCode } = from;
  if (isUserCode && (!byPath || lastHookSearch !== disk.checkNumber)) {
    lastHookSearch = disk.checkNumber;
    ask(() => void lookForHooks());
  }
  const usesHooks = isUserCode && hasResolveHooks();
  const isStock = !usesHooks && hasStockResolver();

  const usual =
    isStock && byPath && isUserCode ? locatePath(resolution(from.dir, specifier), parent, fixStale) : undefined;
  if (usual) return usual;

  const resolveInNode = (): string | undefined =>
    usesHooks && parent ? resolveWithHooks(specifier, parent) : loader._resolveFilename(specifier, parent, isMain);
  const location = locateWith(specifier, parent, fixStale, { isStock, resolve: () => ask(resolveInNode) });
  if (!location) from.packages.add(specifier);
  return location;
}

/** The number of the last check in which we looked for resolve hooks. Doing so for every path would be too slow. */
let lastHookSearch = 0;

/** The usual case: a path to a file that exists, and no third-party resolver. Node need not be asked. */
function locatePath(found: Resolution, parent: Parent, fixStale: boolean): Location | undefined {
  const isStamped = stampIfAsSpelled(found);
  const ourFile = isStamped || isLoadedInThisCheck(found, parent) ? found.value : found.readFresh();
  if (ourFile === undefined) return undefined;
  const key = `${found.specifier}\0${found.specifier.startsWith('.') ? found.path : ''}`;
  const nodeFile = loader._pathCache[key] ?? ourFile;
  found.nodeCacheIsStale ||= nodeFile !== ourFile;
  // This saves Node the search. Once the engine is active, our hook on `_resolveFilename` does that.
  if (!fixStale) loader._pathCache[key] = nodeFile;
  const location = toLocation(found, NO_OTHERS, fixStale ? ourFile : nodeFile, found.nodeCacheIsStale, fixStale);
  location.isStamped = isStamped && location.file === ourFile;
  return location;
}

/** Resolves `specifier` as `resolver` would in a fresh process. Returns `undefined` for an untracked package. */
export function locateWith(
  specifier: string,
  parent: Parent,
  fixStale: boolean,
  resolver: Resolver,
): Location | undefined {
  const { dir, isUserCode, packages: known } = originOf(parent);
  if (known.has(specifier)) return undefined;
  // The target of a path or of an `#import` in the user's code may change, even if it is in a package now.
  const isLocal = isPath(specifier)
    ? isUserCode || isTracked(resolve(dir, specifier))
    : specifier.startsWith('#') && isUserCode;
  const earlyFile = isLocal ? undefined : resolver.resolve();
  if (earlyFile !== undefined && !isTracked(earlyFile) && !knownResolution(dir, specifier)?.value) return undefined;

  const found = resolution(dir, specifier);
  found.readFresh();
  const { asked, answeredFromScope: scoped, file: answer } = runResolver(resolver.resolve, parent, dir, fixStale);
  let file = answer;
  // Node caches the package.json that it answered from. But a third party may also have changed Node's answer.
  if (scoped && scoped.value !== answer && (answer === undefined || isAbsolute(answer))) {
    scoped.nodeCacheIsStale ||= resolver.isStock || scoped.mayDifferInNode;
    if (scoped.nodeCacheIsStale && fixStale) file = scoped.value;
  }
  const nodeIsStale = asked.some((lookup) => lookup.nodeCacheIsStale);
  return toLocation(
    found,
    asked.filter((lookup) => lookup !== found),
    file,
    nodeIsStale,
    fixStale,
  );
}

function toLocation(
  found: Resolution,
  others: readonly Resolution[],
  file: string | undefined,
  nodeIsStale: boolean,
  fixStale: boolean,
): Location {
  const needsFile = fixStale && nodeIsStale && file !== undefined;
  if (needsFile) loader._pathCache[`${file}\0`] = file;
  return {
    resolution: found,
    others,
    file,
    request: needsFile ? file : found.specifier,
    nodeIsStale,
    isStamped: false,
  };
}

/** Removes the entries of Node's path cache that point to a deleted file. */
export function forgetPathsTo(deletedFile: string): void {
  for (const key in loader._pathCache) if (loader._pathCache[key] === deletedFile) delete loader._pathCache[key];
}

/** The "not found" error that a fresh process would throw, for when Node's caches still find a file. */
export function notFoundError({ resolution: found, request }: Location, parent: Parent): unknown {
  const requireStack = parent?.filename ? [parent.filename] : [];
  const stackText = requireStack.map((file) => `\nRequire stack:\n- ${file}`).join('');
  return found.problem ?? Object.assign(notFound(`Cannot find module '${request}'${stackText}`), { requireStack });
}

/**
 * In the common case (`./a` is `a.js`), the last result still holds if that file exists. Loading it needs its stamp
 * anyway, so this saves a stat of the folder. Returns whether it read the stamp and found the file.
 */
function stampIfAsSpelled(found: Resolution): boolean {
  const file = found.read();
  if (file === undefined || !found.isAsSpelled || cached(file) || !isTracked(file)) return false;
  const stamp = fileStamp(file);
  return stamp.readFresh() !== undefined && !stamp.isLink;
}

/** If the file is loaded already and the parent is loading, the current check has the answer. */
function isLoadedInThisCheck({ isAsSpelled, value }: Resolution, parent: Parent): boolean {
  return isAsSpelled && value !== undefined && parent?.loaded === false && cached(value) !== undefined;
}

/** Where a `require` comes from. */
interface Origin {
  dir: string;
  isUserCode: boolean;
  packages: Set<string>;
}

function originOf(parent: Parent): Origin {
  const filename = parent?.filename;
  if (!filename) return { dir: process.cwd(), isUserCode: false, packages: packages(process.cwd()) };
  if (filename !== last.filename) last = { filename, origin: createOrigin(filename) };
  return last.origin;
}

function createOrigin(filename: string): Origin {
  const dir = parentOf(filename);
  return { dir, isUserCode: isTracked(filename), packages: packages(dir) };
}

/** The last result is reused, since a new `dir` string would be hashed again in every map lookup. */
let last: { filename: string; origin: Origin } = {
  filename: '',
  origin: { dir: '', isUserCode: false, packages: new Set() },
};
