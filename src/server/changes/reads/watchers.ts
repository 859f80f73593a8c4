/** The paths that packages watch. A bundler or a template engine that watches its files deals with edits by itself. */
import { dirname } from 'node:path';

const watched = new Map<string, Set<{ isRecursive: boolean }>>();

export function recordWatcher(path: string, isRecursive: boolean, watcher: NodeJS.EventEmitter): void {
  const entry = { isRecursive };
  const entries = watched.get(path) ?? new Set();
  watched.set(path, entries.add(entry));
  // `fs.watch` ends with `close`, and `fs.watchFile` with `stop`.
  for (const event of ['close', 'stop']) watcher.once(event, () => entries.delete(entry));
}

export function isWatchedByPackage(path: string): boolean {
  for (let dir = path, depth = 0; ; dir = dirname(dir), depth++) {
    for (const { isRecursive } of watched.get(dir) ?? []) if (isRecursive || depth <= 1) return true;
    if (dir === dirname(dir)) return false;
  }
}
