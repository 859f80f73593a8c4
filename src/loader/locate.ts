/** Decides which file a `require` loads, given relmod's resolver, Node's caches and any third-party resolver. */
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
  /** The file that will load, or `undefined` if there is none. */
  file: string | undefined;
  /**
   * The string to pass to Node. This is the original specifier whenever Node would find `file` by itself, so that other
   * hooks see it unchanged.
   */
  request: string;
  /** True if Node's caches would give a different result from a fresh process. */
  nodeIsStale: boolean;
}

/** For each folder, the specifiers that are known to resolve to untracked packages. */
const packages = memoize(() => new Set<string>());

export function forgetPackages(): void {
  packages.all.clear();
}

/**
 * Resolves a `require`. Returns `undefined` for a built-in or an untracked package. Node's stale results are replaced
 * only if `fixStale` is set, because a program that has no handles must behave as it does without relmod.
 */
export function locate(specifier: string, parent: Parent, isMain: boolean, fixStale: boolean): Location | undefined {
  const dir = folderOf(parent);
  const knownPackages = packages(dir);
  if (knownPackages.has(specifier) || isBuiltin(specifier) || specifier.startsWith('node:')) return undefined;

  const byPath = isPath(specifier);
  const isLocal = byPath && (isTracked(parent?.filename ?? '') || isTracked(resolve(dir, specifier)));
  const earlyNodeFile = isLocal ? undefined : resolveWithNode(specifier, parent, isMain);
  if (earlyNodeFile !== undefined && !isTracked(earlyNodeFile)) return void knownPackages.add(specifier);

  const found = resolution(dir, specifier);
  const ourFile = resolveNow(found);
  const seeded = byPath && (parent?.filename || isAbsolute(specifier)) && seedPathCache(found, fixStale);
  let nodeFile = earlyNodeFile;
  if (byPath) nodeFile = seeded && hasStockResolver() ? ourFile : resolveWithNode(specifier, parent, isMain);
  const file = nodeFile === ourFile ? ourFile : chooseResult(found, nodeFile, byPath);
  const nodeIsStale = file !== nodeFile || found.nodeCacheIsStale;
  if (!fixStale || !nodeIsStale || file === undefined) {
    return { resolution: found, file: fixStale ? file : nodeFile, request: specifier, nodeIsStale };
  }
  loader._pathCache[`${file}\0`] = file;
  return { resolution: found, file, request: file, nodeIsStale };
}

/** Resolves `specifier` again. For a path, also updates Node's cache so that `require.resolve` agrees. */
export function refreshResolution(dir: string, specifier: string, fixStale: boolean): Resolution {
  const found = resolution(dir, specifier);
  found.readFresh();
  if (isPath(specifier)) seedPathCache(found, fixStale);
  return found;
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
 * Resolves against the disk as it is now. In the common case (`./a` is `a.js`, not loaded yet), it is enough that the
 * file still exists. Loading it needs that stat anyway, so this saves a stat of the folder.
 */
function resolveNow(found: Resolution): string | undefined {
  const file = found.read();
  if (file === undefined || !found.isAsSpelled || cached(file) || !isTracked(file)) return found.readFresh();
  const stamp = fileStamp(file);
  return stamp.readFresh() !== undefined && !stamp.isLink ? file : found.readFresh();
}

let lastParent: { filename?: string; dir: string } = { dir: '' };

/** The parent's folder. The last result is reused, since a new string would be hashed again in every map lookup. */
function folderOf(parent: Parent): string {
  const filename = parent?.filename;
  if (!filename) return process.cwd();
  if (filename !== lastParent.filename) lastParent = { filename, dir: dirname(filename) };
  return lastParent.dir;
}

const stockResolver = /\btrySelf\(/.test(String(loader._resolveFilename)) ? loader._resolveFilename : undefined;
const stockFinder = /\b_pathCache\[/.test(String(loader._findPath)) ? loader._findPath : undefined;

/** Whether Node's resolver is unpatched. If so, Node will return the seeded result and need not be asked. */
function hasStockResolver(): boolean {
  return loader._resolveFilename === stockResolver && loader._findPath === stockFinder;
}

function resolveWithNode(specifier: string, parent: Parent, isMain: boolean): string | undefined {
  try {
    return loader._resolveFilename(specifier, parent, isMain);
  } catch {
    return undefined; // The real `require` will throw the same error.
  }
}

/** Writes our result to Node's path cache, which also saves Node the search. Returns whether a file was written. */
function seedPathCache(found: Resolution, fixStale: boolean): boolean {
  const key = `${found.specifier}\0${isAbsolute(found.specifier) ? '' : found.path}`;
  const before = loader._pathCache[key];
  if (before !== undefined && before !== found.value) {
    found.nodeCacheIsStale = true;
    if (found.value === undefined) found.lastFound = before;
    if (!fixStale) return false;
  }
  if (found.value === undefined) delete loader._pathCache[key];
  else loader._pathCache[key] = found.value;
  return found.value !== undefined;
}

/**
 * Chooses between our result and Node's when they differ. Either Node's caches are stale and ours is right, or a
 * third-party resolver (tsx, an alias) gave the result and should win.
 */
function chooseResult(found: Resolution, nodeFile: string | undefined, byPath: boolean): string | undefined {
  const ourFile = found.value;
  if (nodeFile === undefined) return ourFile;
  if (kindOnDisk(nodeFile) !== 'file') {
    forgetPathsTo(nodeFile);
    return ourFile;
  }
  // We found nothing. Node's file is from its cache if it is the one that we lost, and otherwise from another resolver.
  if (ourFile === undefined)
    return nodeFile === found.lastFound || (found.nodeCacheIsStale && !byPath) ? undefined : nodeFile;
  // Both found a file. Node wins for a path. For a package name, ours wins if it is tracked or has moved.
  return byPath || !(found.nodeCacheIsStale || isTracked(ourFile)) ? nodeFile : ourFile;
}
