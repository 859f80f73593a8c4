/** Reads and edits `require.cache`, and the `children` and `parent` links that also keep a module alive. */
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
