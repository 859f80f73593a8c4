/**
 * The barrier's worker thread. All its watchers share one inotify queue, so the marker's event arrives after the events
 * of all earlier writes.
 */
import { type FSWatcher, lstatSync, readFileSync, watch } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { workerData } from 'node:worker_threads';
import { Cell, type Report, type Setup, reportsEveryWrite } from './protocol';

interface Folder {
  /** True if every change in the folder will be reported. A missing folder counts: its parent reports its creation. */
  covered: boolean;
  watcher?: FSWatcher;
  subfolders: Set<string>;
}

const { cells, port, marker } = workerData as Setup;
/** After this many events between two markers, assume that the kernel's queue overflowed. libuv does not report that. */
let maxEvents = 0;
const folders = new Map<string, Folder>();
const touched = new Set<string>();
let dropped: string[] = [];
let events = 0;
/**
 * The watchers of dropped folders. libuv silently discards the queued events of a closed watcher, which would hide an
 * overflow from the count. So they stay open, and are only closed when every folder is dropped.
 */
const retired = new Set<FSWatcher>();
const MAX_RETIRED = 500;

function answer(result: boolean): void {
  Atomics.store(cells, Cell.result, Number(result));
  Atomics.add(cells, Cell.answers, 1);
  Atomics.notify(cells, Cell.answers);
}

/** Watches `dir`. Its parents are watched first, so that replacing any of them meanwhile is reported. */
function cover(dir: string): Folder {
  let folder = folders.get(dir);
  if (folder) return folder;
  const parent = dirname(dir) === dir ? undefined : cover(dirname(dir));
  folders.set(dir, (folder = { covered: parent?.covered ?? true, subfolders: new Set() }));
  parent?.subfolders.add(dir);
  if (!folder.covered || (parent && !parent.watcher)) return folder;
  try {
    const stats = lstatSync(dir, { throwIfNoEntry: false });
    if (stats?.isSymbolicLink()) folder.covered = false;
    if (!stats?.isDirectory()) return folder;
    folder.covered = reportsEveryWrite(dir);
    if (folder.covered) folder.watcher = watch(dir, (type, name) => onEvent(dir, type, name));
    folder.watcher?.on('error', dropAll);
  } catch {
    folder.covered = false; // No permission, or the inotify watch limit was reached.
  }
  return folder;
}

const dropAll = (): void => drop('/');

function drop(dir: string): void {
  const folder = folders.get(dir);
  if (!folder) return;
  folders.delete(dir);
  folders.get(dirname(dir))?.subfolders.delete(dir);
  if (folder.watcher) retired.add(folder.watcher.removeAllListeners('change').on('change', () => events++));
  dropped.push(dir);
  for (const subfolder of folder.subfolders) drop(subfolder);
}

function onEvent(dir: string, type: string, name: string | null): void {
  if (++events >= maxEvents) return;
  // An event on the watched folder itself, such as an unmount, is reported under the folder's own name.
  if (name === null || (type === 'rename' && name === basename(dir))) return drop(dir);
  const path = join(dir, name);
  touched.add(path);
  if (type === 'rename') drop(path);
}

function onMarker(): void {
  if (events >= maxEvents || retired.size > MAX_RETIRED) {
    dropAll();
    for (const watcher of retired) watcher.close();
    retired.clear();
  }
  const hasChanges = touched.size > 0 || dropped.length > 0;
  if (hasChanges) {
    port.postMessage({ touched: [...touched], dropped } satisfies Report);
    touched.clear();
    dropped = [];
  }
  events = 0;
  answer(hasChanges);
}

try {
  maxEvents = Number(readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8')) / 2;
  watch(marker, onMarker);
  port.on('message', (dir: string) => answer(cover(dir).covered));
  answer(true);
} catch {
  answer(false);
}
