/** Settles which file a `require` gets, between our own resolution, Node's caches and other people's resolvers. */
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, resolve } from 'node:path';
import { notFound } from '../common/errors';
import { memoize } from '../common/memoize';
import { fileStamp, kindOnDisk } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Resolution, isPath, resolution } from '../resolve/resolution';
import { cached } from './cache';
import { type Parent, loader } from './node';

export interface Location {
  resolution: Resolution;
  /** The file that will load. `undefined` if there is none. */
  file: string | undefined;
  /** What to ask Node for: the specifier where Node would find `file` by itself, so that other hooks see it as typed. */
  request: string;
  /** Node, left alone, would give a file that a fresh process would not. */
  nodeIsStale: boolean;
}

/** By folder, the specifiers that are known to lead into packages. */
const packages = memoize(() => new Set<string>());

export function forgetPackages(): void {
  packages.all.clear();
}

/**
 * Returns `undefined` for a built-in or a package. Without `correct`, nothing is done that changes Node's answer:
 * a program with no handles must behave as it always did.
 */
export function locate(specifier: string, parent: Parent, isMain: boolean, correct: boolean): Location | undefined {
  const dir = folderOf(parent);
  const known = packages(dir);
  if (known.has(specifier) || isBuiltin(specifier) || specifier.startsWith('node:')) return undefined;

  const path = isPath(specifier);
  const isLocal = path && (isTracked(parent?.filename ?? '') || isTracked(resolve(dir, specifier)));
  const early = isLocal ? undefined : askNode(specifier, parent, isMain);
  if (early !== undefined && !isTracked(early)) return void known.add(specifier);

  const found = resolution(dir, specifier);
  const ours = currentAnswer(found);
  const seeded = path && (parent?.filename || isAbsolute(specifier)) && seed(found, correct);
  const theirs = seeded && hasStockResolver() ? ours : path ? askNode(specifier, parent, isMain) : early;
  const file = theirs === ours ? ours : arbitrate(found, theirs, path);
  const nodeIsStale = file !== theirs || found.moved;
  if (!correct || !nodeIsStale || file === undefined) {
    return { resolution: found, file: correct ? file : theirs, request: specifier, nodeIsStale };
  }
  loader._pathCache[`${file}\0`] = file;
  return { resolution: found, file, request: file, nodeIsStale };
}

/** Resolves `specifier` now and, if it is a path, has Node's next `require.resolve` of it agree. */
export function refreshResolution(dir: string, specifier: string, correct: boolean): Resolution {
  const found = resolution(dir, specifier);
  found.readFresh();
  if (isPath(specifier)) seed(found, correct);
  return found;
}

/** Drops the answers in Node's path cache that lead to a file that is gone. */
export function forgetPathsTo(gone: string): void {
  for (const key in loader._pathCache) if (loader._pathCache[key] === gone) delete loader._pathCache[key];
}

/** The error that a fresh process would give, where Node's caches would find a file all the same. */
export function notFoundError({ resolution: found, request }: Location, parent: Parent): unknown {
  const requireStack = parent?.filename ? [parent.filename] : [];
  const trail = requireStack.map((file) => `\nRequire stack:\n- ${file}`).join('');
  return found.problem ?? Object.assign(notFound(`Cannot find module '${request}'${trail}`), { requireStack });
}

/** The usual answer is proved by the file's own stamp, which its first run needs anyway. That spares a stat of its folder. */
function currentAnswer(found: Resolution): string | undefined {
  const file = found.read();
  if (file === undefined || !found.isAsSpelled || cached(file) || !isTracked(file)) return found.readFresh();
  const stamp = fileStamp(file);
  return stamp.readFresh() !== undefined && !stamp.isLink ? file : found.readFresh();
}

let lastParent: { filename?: string; dir: string } = { dir: '' };

/** A module makes its requires one after another, and each new string would have to be hashed again. */
function folderOf(parent: Parent): string {
  const filename = parent?.filename;
  if (!filename) return process.cwd();
  if (filename !== lastParent.filename) lastParent = { filename, dir: dirname(filename) };
  return lastParent.dir;
}

const stockResolver = /\btrySelf\(/.test(String(loader._resolveFilename)) ? loader._resolveFilename : undefined;
const stockFinder = /\b_pathCache\[/.test(String(loader._findPath)) ? loader._findPath : undefined;

/** Then a seeded answer is the one that Node will give, and need not be asked for. */
function hasStockResolver(): boolean {
  return loader._resolveFilename === stockResolver && loader._findPath === stockFinder;
}

function askNode(specifier: string, parent: Parent, isMain: boolean): string | undefined {
  try {
    return loader._resolveFilename(specifier, parent, isMain);
  } catch {
    return undefined; // The real `require` throws it again.
  }
}

/** Hands our answer to Node's path cache, which also spares Node the search. Returns whether it now holds that file. */
function seed(found: Resolution, correct: boolean): boolean {
  const key = `${found.specifier}\0${isAbsolute(found.specifier) ? '' : found.path}`;
  const before = loader._pathCache[key];
  if (before !== undefined && before !== found.value) {
    found.moved = true;
    if (found.value === undefined) found.lastFound = before;
    if (!correct) return false;
  }
  if (found.value === undefined) delete loader._pathCache[key];
  else loader._pathCache[key] = found.value;
  return found.value !== undefined;
}

/** The two differ either because Node's caches are stale, or because another resolver (tsx, an alias) knows better. */
function arbitrate(found: Resolution, theirs: string | undefined, path: boolean): string | undefined {
  const ours = found.value;
  if (theirs === undefined) return ours;
  if (kindOnDisk(theirs) !== 'file') {
    forgetPathsTo(theirs);
    return ours;
  }
  if (ours === undefined) return theirs === found.lastFound || (found.moved && !path) ? undefined : theirs;
  return path || !(found.moved || isTracked(ours)) ? theirs : ours;
}
