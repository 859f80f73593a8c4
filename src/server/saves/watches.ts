/**
 * Reports the changes to the entries of single folders, as `fs.watch` does. On macOS each new watch can lose events, and
 * on Windows a watched folder's parent cannot be renamed, so there one recursive watch serves all the folders of a root.
 */
import { basename, dirname, join, sep } from 'node:path';
import { watchFolder } from '../../files/folders';

const USES_ONE_WATCH = process.platform === 'darwin' || process.platform === 'win32';

/** `name` is null if the system cannot say which entry has changed. */
type Listener = (type: string, name: string | null) => void;

export interface Watch {
  close(): void;
}

export interface WatchOptions {
  /** The top of the tree that the folder is in, which must be watched too. Leave it out for a lone folder or a file. */
  root?: string | undefined;
  onError?(): void;
}

export class Watches {
  private readonly persistent: boolean;
  /** The folders that get their events from a root's watch. */
  private readonly listeners = new Map<string, Listener>();

  /** `persistent` watches keep the process alive. */
  constructor({ persistent }: { persistent: boolean }) {
    this.persistent = persistent;
  }

  /** Throws as `fs.watch` does. */
  watch(dir: string, { root, onError = (): void => {} }: WatchOptions, listener: Listener): Watch {
    const open = (recursive: boolean, onEvent: Listener): Watch =>
      watchFolder(dir, { recursive, persistent: this.persistent }, onEvent).on('error', onError);
    if (!USES_ONE_WATCH || root === undefined) return open(false, listener);
    const own = dir === root ? open(true, (type, name) => this.dispatch(root, type, name)) : undefined;
    this.listeners.set(dir, listener);
    return {
      close: (): void => {
        own?.close();
        if (this.listeners.get(dir) === listener) this.listeners.delete(dir);
      },
    };
  }

  private dispatch(root: string, type: string, name: string | null): void {
    if (name === null) {
      const affected = [...this.listeners].filter(([dir]) => dir === root || dir.startsWith(join(root, sep)));
      return affected.forEach(([, listener]) => listener(type, null));
    }
    const path = join(root, name);
    // Windows also reports a change to a folder when one of its entries changes.
    if (type !== 'change' || !this.listeners.has(path)) this.listeners.get(dirname(path))?.(type, basename(path));
  }
}
