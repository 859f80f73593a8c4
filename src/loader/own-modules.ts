/**
 * Keeps relmod's own modules in `require.cache`. Some of our files load on first use. If the program has emptied the
 * cache by then, they would otherwise load a second engine with an empty graph.
 */
import { isRelmodFile } from '../files/tracked';
import { loader } from './node';

const ownModules = new Set<NodeJS.Module>();

export function rememberOwnModules(entries: readonly (NodeJS.Module | undefined)[]): void {
  for (const entry of entries) if (entry?.filename && isRelmodFile(entry.filename)) ownModules.add(entry);
}

export function restoreOwnModules(): void {
  for (const entry of ownModules) loader._cache[entry.filename] ??= entry;
}
