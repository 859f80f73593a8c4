/**
 * The barrier's worker thread. All its watchers share one inotify queue, so the marker's event arrives after the events
 * of all earlier writes.
 */
import { type FSWatcher, lstatSync, readFileSync, watch } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { workerData } from 'node:worker_threads';
import { Cell, type Report, type Setup, reportsEveryWrite } from './protocol';

/** A `missing` folder is covered too, because its parent will report its creation. */
type Coverage = 'watched' | 'missing' | 'not covered';

const { cells, port, marker } = workerData as Setup;
const folders = new Map<string, Coverage>();
const watchers: FSWatcher[] = [];
/** After this many events between two markers, assume that the kernel's queue overflowed. libuv does not report that. */
let maxEvents = 0;
/** What has happened since the last marker. */
let events = 0;
let report: Report = { touched: new Set(), startsOver: false };

function answer(result: boolean): void {
  Atomics.store(cells, Cell.result, Number(result));
  Atomics.add(cells, Cell.answers, 1);
  Atomics.notify(cells, Cell.answers);
}

function cover(dir: string): Coverage {
  const coverage = folders.get(dir) ?? startWatching(dir);
  folders.set(dir, coverage);
  return coverage;
}

/** The folders above `dir` are watched first, so that replacing any of them meanwhile is reported. */
function startWatching(dir: string): Coverage {
  const parent = dirname(dir) === dir ? 'watched' : cover(dirname(dir));
  if (parent !== 'watched') return parent;
  try {
    const stats = lstatSync(dir, { throwIfNoEntry: false });
    if (stats?.isSymbolicLink()) return 'not covered';
    if (!stats?.isDirectory()) return 'missing';
    if (!reportsEveryWrite(dir)) return 'not covered';
    const watcher = watch(dir, (type, name) => onEvent(dir, type, name));
    watchers.push(watcher.on('error', () => (report.startsOver = true)));
    return 'watched';
  } catch {
    return 'not covered'; // No permission, or the inotify watch limit was reached.
  }
}

function onEvent(dir: string, type: string, name: string | null): void {
  if (name === null || ++events >= maxEvents) {
    report.startsOver = true;
    return;
  }
  const path = join(dir, name);
  report.touched.add(path);
  // A folder has come or gone. An event on the watched folder itself, such as an unmount, has that folder's own name.
  if (type === 'rename' && (folders.has(path) || name === basename(dir))) report.startsOver = true;
}

function onMarker(): void {
  // Watchers are closed only here. libuv discards the queued events of a closed one, which could hide an overflow.
  if (report.startsOver) {
    for (const watcher of watchers.splice(0)) watcher.close();
    folders.clear();
  }
  const hasChanges = report.startsOver || report.touched.size > 0;
  if (hasChanges) {
    port.postMessage(report);
    report = { touched: new Set(), startsOver: false };
  }
  events = 0;
  answer(hasChanges);
}

try {
  maxEvents = Number(readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8')) / 2;
  watch(marker, onMarker);
  port.on('message', (dir: string) => answer(cover(dir) !== 'not covered'));
  answer(true);
} catch {
  answer(false);
}
