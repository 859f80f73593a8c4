/** The barrier's thread. All its watches share one inotify queue, so a cookie's event follows every earlier write's. */
import { type FSWatcher, lstatSync, statfsSync, watch } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { workerData } from 'node:worker_threads';
import { Cell, type Report, type Setup } from './protocol';

/** File systems on which every write passes through this kernel: ext2/3/4, XFS, Btrfs, tmpfs, ramfs, overlayfs, ZFS, F2FS, bcachefs. */
const LOCAL = new Set([
  0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x858458f6, 0x794c7630, 0x2fc12fc1, 0xf2f52010, 0xca451a4e,
]);

interface Folder {
  /** Every change in it will be reported. That holds for a missing folder too, whose parent reports its coming. */
  covered: boolean;
  watcher?: FSWatcher;
  inner: Set<string>;
}

const { cells, port, cookie, flood } = workerData as Setup;
const folders = new Map<string, Folder>();
const touched = new Set<string>();
let dropped: string[] = [];
let events = 0;

function answer(yes: boolean): void {
  Atomics.store(cells, Cell.yes, Number(yes));
  Atomics.add(cells, Cell.answers, 1);
  Atomics.notify(cells, Cell.answers);
}

/** Parents first, so that a folder which is swapped while we reach for it is reported. */
function cover(dir: string): Folder {
  let folder = folders.get(dir);
  if (folder) return folder;
  const parent = dirname(dir) === dir ? undefined : cover(dirname(dir));
  folders.set(dir, (folder = { covered: parent?.covered ?? true, inner: new Set() }));
  parent?.inner.add(dir);
  if (!folder.covered || (parent && !parent.watcher)) return folder;
  try {
    const stats = lstatSync(dir, { throwIfNoEntry: false });
    if (stats?.isSymbolicLink() || (stats?.isDirectory() && !LOCAL.has(statfsSync(dir).type >>> 0)))
      folder.covered = false;
    else if (stats?.isDirectory())
      folder.watcher = watch(dir, (type, name) => onEvent(dir, type, name)).on('error', () => drop(dir));
  } catch {
    folder.covered = false; // No permission, or the limit on watches.
  }
  return folder;
}

function drop(dir: string): void {
  const folder = folders.get(dir);
  if (!folder) return;
  folders.delete(dir);
  folders.get(dirname(dir))?.inner.delete(dir);
  folder.watcher?.close();
  dropped.push(dir);
  for (const inner of folder.inner) drop(inner);
}

function onEvent(dir: string, type: string, name: string | null): void {
  if (++events >= flood) return;
  // An event on the folder itself, such as an unmount, comes under the folder's own name.
  if (name === null || (type === 'rename' && name === basename(dir))) return drop(dir);
  const path = join(dir, name);
  touched.add(path);
  if (type === 'rename') drop(path);
}

function onCookie(): void {
  if (events >= flood) drop('/');
  const news = touched.size > 0 || dropped.length > 0;
  if (news) {
    port.postMessage({ touched: [...touched], dropped } satisfies Report);
    touched.clear();
    dropped = [];
  }
  events = 0;
  answer(news);
}

try {
  watch(cookie, onCookie);
  port.on('message', (dir: string) => answer(cover(dir).covered));
  answer(true);
} catch {
  answer(false);
}
