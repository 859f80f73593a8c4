/** `require.cache`, and the other lists in which Node keeps a module alive. */
import { loader } from './node';

export function cached(file: string): NodeJS.Module | undefined {
  return loader._cache[file];
}

export function cachedFiles(): string[] {
  return Object.keys(loader._cache);
}

/** Takes `entry` out, and leaves alone whatever someone else has put in its place. */
export function uncache(file: string, entry: NodeJS.Module | undefined): void {
  if (entry && loader._cache[file] === entry) delete loader._cache[file];
}

export function recache(file: string, entry: NodeJS.Module | undefined): void {
  if (entry) loader._cache[file] = entry;
}

/** People put hand-made entries in the cache, with no `children`. */
export function childModules(parent: NodeJS.Module | undefined): NodeJS.Module[] {
  return Array.isArray(parent?.children) ? parent.children : [];
}

export function removeChild(parent: NodeJS.Module | undefined, child: NodeJS.Module): void {
  const children = childModules(parent);
  const index = children.lastIndexOf(child);
  if (index >= 0) children.splice(index, 1);
}

/** Makes `heir` the parent of the modules that `old` loaded first and that outlive it. */
export function reparentChildren(old: NodeJS.Module, heir: NodeJS.Module | undefined): void {
  for (const child of childModules(old).splice(0)) {
    if (heir && child.parent === old) child.parent = heir;
  }
}
