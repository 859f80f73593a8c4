/** Reads and edits `require.cache`, and the other places that remember a module, such as `children` and `parent`. */
import { pathToFileURL } from 'node:url';
import { isRecord } from '../common/json';
import { loader } from './node';

export function cached(file: string): NodeJS.Module | undefined {
  return loader._cache[file];
}

export function cachedFiles(): string[] {
  return Object.keys(loader._cache);
}

/** Removes `entry` from the cache, unless other code has already replaced it. */
export function uncache(file: string, entry: NodeJS.Module | undefined): void {
  if (entry && loader._cache[file] === entry) delete loader._cache[file];
}

export function recache(file: string, entry: NodeJS.Module | undefined): void {
  if (entry) loader._cache[file] = entry;
}

/** Returns `parent.children`, which hand-made cache entries (such as mocks) may lack. */
export function childModules(parent: NodeJS.Module | undefined): NodeJS.Module[] {
  return Array.isArray(parent?.children) ? parent.children : [];
}

export function removeChild(parent: NodeJS.Module | undefined, child: NodeJS.Module): void {
  const children = childModules(parent);
  const index = children.lastIndexOf(child);
  if (index >= 0) children.splice(index, 1);
}

/** Empties `old.children`, and points their `parent` at `replacement`, so that they do not keep `old` in memory. */
export function reparentChildren(old: NodeJS.Module, replacement: NodeJS.Module | undefined): void {
  for (const child of childModules(old).splice(0)) {
    if (replacement && child.parent === old) child.parent = replacement;
  }
}

/** Removes the entries of Node's path cache that point to a deleted file. */
export function forgetPathsTo(deletedFile: string): void {
  for (const key in loader._pathCache) if (loader._pathCache[key] === deletedFile) delete loader._pathCache[key];
}

/** Clears the file from the caches of source-map-support (used by ts-node), or stack traces would show old lines. */
export function forgetSourceMap(file: string): void {
  const shared: unknown = Reflect.get(globalThis, Symbol.for('source-map-support/sharedData'));
  if (!isRecord(shared)) return;
  for (const cache of [shared.fileContentsCache, shared.sourceMapCache]) {
    if (isRecord(cache)) for (const key of [file, pathToFileURL(file).href]) delete cache[key];
  }
}
