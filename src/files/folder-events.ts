/**
 * Reports the changes to the entries of single folders, as `fs.watch` does. On macOS each new watch can lose events, and
 * on Windows a watched folder's parent cannot be renamed, so there one recursive watch serves all the folders below it.
 */
import fs from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { isInside } from '../common/paths';

// Captured at load, so that relmod's own watchers are not taken for the app's.
const { watch } = fs;

export const USES_RECURSIVE_WATCH = process.platform === 'darwin' || process.platform === 'win32';

export interface FolderListener {
  /** `name` is null if the system cannot say which entry has changed. */
  onEvent(type: fs.WatchEventType, name: string | null): void;
  /** The watch has stopped working. */
  onError(): void;
}

export const isBelow = (folder: string, path: string): boolean => path !== folder && isInside(folder, path);

export class FolderEvents {
  /** The listeners of each folder. */
  private readonly listeners = new Map<string, Set<FolderListener>>();
  /** Each open recursive watch, with the folder that it starts from. */
  private readonly recursive = new Map<fs.FSWatcher, string>();

  /** Listens to `folder`, a real path, and returns a function that stops. Throws as `fs.watch` does. */
  listen(folder: string, wantsSubfolders: boolean, listener: FolderListener): () => void {
    const isCovered = [...this.recursive.values()].some((top) => isBelow(top, folder));
    const watcher = isCovered ? undefined : this.open(folder, wantsSubfolders && USES_RECURSIVE_WATCH);
    const listeners = this.listeners.get(folder) ?? new Set();
    this.listeners.set(folder, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.listeners.delete(folder);
      if (watcher) this.recursive.delete(watcher);
      watcher?.close();
    };
  }

  private open(top: string, recursive: boolean): fs.FSWatcher {
    const listenersOf = (folder: string): FolderListener[] => [...(this.listeners.get(folder) ?? [])];
    const watcher = watch(top, { recursive }, (type, name) => {
      // Windows gives an absolute path when the watched folder itself is deleted.
      if (name === null || isAbsolute(name)) return listenersOf(top).forEach((each) => each.onEvent(type, null));
      const path = join(top, name);
      for (const listener of listenersOf(dirname(path))) listener.onEvent(type, basename(path));
    });
    watcher.on('error', () => {
      this.recursive.delete(watcher);
      const folders = [...this.listeners.keys()].filter((folder) => isInside(top, folder));
      for (const listener of folders.flatMap(listenersOf)) listener.onError();
    });
    if (recursive) this.recursive.set(watcher, top);
    return watcher;
  }
}
