/**
 * Keeps a module's own writes to its data files from reloading it, and keeps any module from reloading on a file that
 * this process has half written. While a write is under way, the file is removed from the inputs of its readers.
 * Afterwards it is added back: with its new content if the write was their own, and otherwise with the old.
 */
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { options } from '../common/options';
import { CODE_FILE, ancestorsOf } from '../common/paths';
import { type InputValue, InputSnapshot } from '../files/input';
import { type Access, type Progress, observeFs } from '../files/observer';
import { type Stamp, fileStamp, folderStamp } from '../files/stamp';
import { type Instance, currentReaders, isPartOfLoad } from '../reload';
import { callers } from './owner';
import { currentRequest } from './request';

const { realpathSync } = fs;

/** A snapshot that will get an input back when the writes to it have finished. */
interface Suspended {
  snapshot: InputSnapshot;
  before: InputValue;
  isOwnWrite: boolean;
}

/** Whether every write counts as the app's own, as in a server. */
let allWritesAreOwn = false;
/** For each path being written, the number of unfinished writes and the snapshots that are waiting for them. */
const activeWrites = new Map<Stamp, { writes: number; suspended: Suspended[] }>();
/** Modules whose own file this process has written. These are JSON modules, since source files are not tracked here. */
const rewritten = new Set<Instance>();

/** The paths that were written, created or deleted during a load or a request. A glob does not count them as changes. */
export const writtenPaths = new Set<string>();
/** Those of them that were opened for appending, such as logs. They change at any time, so reads are ignored. */
export const appendedFiles = new Set<string>();

export function treatAllWritesAsOwn(): void {
  allWritesAreOwn = true;
}

/**
 * The JSON modules whose file the app has written since the last call. The next reload must evict them, or the new code
 * would start from old data.
 */
export function takeRewrittenJsonModules(): Instance[] {
  const instances = [...rewritten];
  rewritten.clear();
  return instances;
}

export function trackWrites(): void {
  observeFs({ wants: (path, kind) => kind === 'write' && isWanted(path), onAccess: beginWrite });
}

/** An app does not reload for what it writes itself. A script or a REPL may write a file in order to edit it. */
const isInApp = (): boolean => allWritesAreOwn || currentRequest() !== undefined;
const isInAppOrLoad = (): boolean => isInApp() || currentReaders().length > 0;

function isWanted(path: string): boolean {
  if (!options.trackReads || CODE_FILE.test(path)) return false;
  return isInAppOrLoad() || affectedStamps(path, true).some((stamp) => snapshotsOf(stamp).length > 0);
}

/** Suspends the inputs that a write will change, until it has finished. */
function beginWrite({ path, name, args }: Access): Progress {
  const paths = withRealPath(path);
  // Such a write lasts until the file is closed, which may be never.
  const opens = name === 'open' || name === 'createWriteStream';
  const flags = name === 'open' ? args[1] : (args[1] as { flags?: unknown } | undefined)?.flags;
  for (const each of isInAppOrLoad() ? paths : []) {
    writtenPaths.add(each);
    if (opens && String(flags).includes('a')) appendedFiles.add(each);
  }

  const stamps = new Set(paths.flatMap((each) => affectedStamps(each, name === 'mkdir')));
  for (const stamp of stamps) {
    const state = activeWrites.get(stamp) ?? { writes: 0, suspended: [] };
    activeWrites.set(stamp, state);
    state.writes++;
    for (const snapshot of upToDateWith(stamp)) {
      // A JSON module must reload to show what was written. Only a server sees to that by itself.
      const isJsonModule = (snapshot as Partial<Instance>).file === stamp.path;
      const isOwnWrite = isJsonModule ? allWritesAreOwn : isWriter(snapshot);
      if (!isOwnWrite && opens) continue;
      if (isOwnWrite && isJsonModule) rewritten.add(snapshot as Instance);
      state.suspended.push({ snapshot, before: stamp.value, isOwnWrite });
      snapshot.removeInput(stamp);
    }
  }
  return { onFinish: () => stamps.forEach(resume) };
}

/** The modules that one load has required count as writers too. Reloading them would repeat the write, without end. */
function isWriter(snapshot: InputSnapshot): boolean {
  if (isInApp()) return true;
  if (!('file' in snapshot)) return currentReaders().length > 0;
  return isPartOfLoad(snapshot as Instance) || callers().includes(snapshot as Instance);
}

function withRealPath(path: string): string[] {
  try {
    return [path, join(realpathSync.native(dirname(path)), basename(path))];
  } catch {
    return [path];
  }
}

/** The stamps of `path` and of its folder's listing. A recursive `mkdir` may change every ancestor's listing too. */
function affectedStamps(path: string, withAncestors: boolean): Stamp[] {
  const folders = ancestorsOf(path).slice(0, withAncestors ? undefined : 2);
  const stamps = [fileStamp.all.get(path), ...folders.map((folder) => folderStamp.all.get(folder))];
  return stamps.filter((stamp) => stamp !== undefined);
}

const snapshotsOf = (stamp: Stamp): InputSnapshot[] =>
  [...stamp.dependents].filter((dependent) => dependent instanceof InputSnapshot);

/** A snapshot that has missed an outside edit is left out. It keeps its old value, so that it still counts as stale. */
function upToDateWith(stamp: Stamp): InputSnapshot[] {
  const snapshots = snapshotsOf(stamp);
  const value = snapshots.length > 0 ? stamp.readFresh() : undefined;
  return snapshots.filter((snapshot) => snapshot.inputs.get(stamp) === value);
}

function resume(stamp: Stamp): void {
  const state = activeWrites.get(stamp);
  if (!state || --state.writes > 0) return;
  activeWrites.delete(stamp);
  if (state.suspended.length === 0) return;
  const after = stamp.readFresh();
  for (const { snapshot, before, isOwnWrite } of state.suspended) snapshot.addInput(stamp, isOwnWrite ? after : before);
}
