/**
 * Decides what this process's writes to data files mean for the modules that have read those files:
 *
 * - A module does not reload for its own write. It would lose its state, and perhaps write again, without end.
 * - The other readers reload, but not while the file is half written.
 *
 * So during a write, the file is taken out of its readers' inputs. Afterwards it is put back: with the new content for a
 * reader whose own write it was, and with the old content, which makes them stale, for the others.
 */
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { options } from '../common/options';
import { CODE_FILE, ancestorsOf } from '../common/paths';
import { type InputValue, InputSnapshot } from '../files/input';
import { type Access, type Progress, observeFs } from '../files/observer';
import { OwnWrites, pathsWrittenBy } from '../files/own-writes';
import { type Stamp, fileStamp, folderStamp } from '../files/stamp';
import { type Instance, currentReaders, isPartOfLoad } from '../reload';
import { callers, noteOutsideEffect } from './owner';
import { currentRequest } from './request';

const { realpathSync } = fs;

/** A module, or another snapshot, that has lost an input for the length of a write. */
interface Reader {
  snapshot: InputSnapshot;
  valueBefore: InputValue;
  isOwnWrite: boolean;
}

/** For each file or listing that is being written, the number of unfinished writes and the readers that wait for them. */
const activeWrites = new Map<Stamp, { count: number; readers: Reader[] }>();
const rewrittenJsonModules = new Set<Instance>();
let allWritesAreOwn = false;

/** The writes of loads, requests and handles. A glob or a test for a path does not count them as changes. */
export const ownWrites = new OwnWrites();
/** The files that they have open for appending, such as logs. These change at any time, so reads are ignored. */
export const appendedFiles = new Set<string>();

/** For a server, which never reloads for what it writes itself. A script or a REPL may write a file in order to edit it. */
export function treatAllWritesAsOwn(): void {
  allWritesAreOwn = true;
}

/**
 * The JSON modules whose file the app has written since the last call. The next reload must evict them, or the new code
 * would start from old data.
 */
export function takeRewrittenJsonModules(): Instance[] {
  const instances = [...rewrittenJsonModules];
  rewrittenJsonModules.clear();
  return instances;
}

export function trackWrites(): void {
  observeFs({ wants: (path, kind) => kind === 'write' && isWanted(path), onAccess: beginWrite });
}

const isInApp = (): boolean => allWritesAreOwn || currentRequest() !== undefined;
const isInAppOrLoad = (): boolean => isInApp() || currentReaders().length > 0;

/** A write to a source file is always an edit. */
function isWanted(path: string): boolean {
  if (!options.trackReads || CODE_FILE.test(path)) return false;
  const hasReaders = (stamp: Stamp): boolean => activeWrites.has(stamp) || snapshotsOf(stamp).length > 0;
  return isInAppOrLoad() || ownWrites.has(path) || stampsOf([path], ancestorsOf(path)).some(hasReaders);
}

function beginWrite(access: Access): Progress {
  const { path, name, args } = access;
  const paths = withRealPath(path);
  const staysOpen = name === 'open' || name === 'createWriteStream';
  const flags = name === 'open' ? args[1] : (args[1] as { flags?: unknown } | undefined)?.flags;
  const isLog = staysOpen && String(flags).includes('a');
  if (!isLog && !/^(appendFile|mkdir|mkdtemp)$/.test(name)) noteOutsideEffect();
  const isOwn = isInAppOrLoad() || callers().some((caller) => caller.behindHandle);
  const ownPaths = isOwn ? paths.flatMap((each) => pathsWrittenBy({ ...access, path: each })) : [];
  const record = (isFinished: boolean): void => {
    for (const each of ownPaths) {
      ownWrites.record(each, isFinished);
      if (isLog) appendedFiles.add(each);
      if (!ownWrites.isUnderWay(each)) appendedFiles.delete(each);
    }
  };
  record(false);

  // A write may change the listing of its folder, and a recursive `mkdir` that of any folder above it.
  const folders = paths.flatMap((each) => (name === 'mkdir' ? ancestorsOf(each) : [each, dirname(each)]));
  const listings = stampsOf([], folders);
  const contents = stampsOf(paths, []);
  for (const stamp of [...listings, ...contents]) suspendReaders(stamp, access, staysOpen);
  const onFinish = (): void => {
    record(true);
    contents.forEach(resumeReaders);
  };
  return { onCreate: () => listings.forEach(resumeReaders), onFinish };
}

/** A file that `staysOpen` may never be closed, so the readers that did not write it cannot wait for that. */
function suspendReaders(stamp: Stamp, access: Access, staysOpen: boolean): void {
  const writes = activeWrites.get(stamp) ?? { count: 0, readers: [] };
  activeWrites.set(stamp, writes);
  writes.count++;
  // A reader accepts the result of overlapping writes only if all of them are its own.
  for (const reader of writes.readers) reader.isOwnWrite &&= isWrittenBy(reader.snapshot, stamp, access);
  for (const snapshot of upToDateWith(stamp)) {
    const isOwnWrite = isWrittenBy(snapshot, stamp, access);
    if (staysOpen && !isOwnWrite) continue;
    if (allWritesAreOwn && isModule(snapshot) && snapshot.file === stamp.path) rewrittenJsonModules.add(snapshot);
    writes.readers.push({ snapshot, valueBefore: stamp.value, isOwnWrite });
    snapshot.removeInput(stamp);
  }
}

function resumeReaders(stamp: Stamp): void {
  const writes = activeWrites.get(stamp);
  if (!writes || --writes.count > 0) return;
  activeWrites.delete(stamp);
  if (writes.readers.length === 0) return;
  const valueAfter = stamp.readFresh();
  for (const { snapshot, valueBefore, isOwnWrite } of writes.readers) {
    snapshot.addInput(stamp, isOwnWrite ? valueAfter : valueBefore);
  }
}

/** Whether the write to `stamp` that is beginning now counts as the reader's own. */
function isWrittenBy(reader: InputSnapshot, stamp: Stamp, access: Access): boolean {
  if (!isModule(reader)) return isInAppOrLoad();
  // A JSON module must reload to show what was written to it. A server puts that off until its next reload.
  if (reader.file === stamp.path) return allWritesAreOwn || savesExports(reader, access);
  // The dependencies of a loading module count as writers too. Reloading one would run that module, and its write, again.
  return isInApp() || isPartOfLoad(reader) || callers().includes(reader);
}

/** Whether the only user of a JSON module is writing the object that it required. The module then matches its file. */
function savesExports({ module, dependents }: Instance, { name, args }: Access): boolean {
  const [user] = dependents;
  if (name !== 'writeFile' || !user || dependents.size > 1 || !callers().includes(user)) return false;
  try {
    return JSON.stringify(JSON.parse(String(args[1]))) === JSON.stringify(module?.exports);
  } catch {
    return false;
  }
}

const isModule = (snapshot: InputSnapshot): snapshot is InputSnapshot & Instance => 'file' in snapshot;

/** A reader may know the file by its real path, and the writer by a path through a link. */
function withRealPath(path: string): string[] {
  try {
    return [...new Set([path, join(realpathSync.native(dirname(path)), basename(path))])];
  } catch {
    return [path];
  }
}

/** The stamps that exist for these paths. A path that has none was never read. */
function stampsOf(files: string[], folders: string[]): Stamp[] {
  const stamps = [...files.map((file) => fileStamp.all.get(file)), ...folders.map((dir) => folderStamp.all.get(dir))];
  return [...new Set(stamps)].filter((stamp) => stamp !== undefined);
}

const snapshotsOf = (stamp: Stamp): InputSnapshot[] =>
  [...stamp.dependents].filter((dependent) => dependent instanceof InputSnapshot);

/** The snapshots that have the current value of `stamp`. One that has missed an earlier edit must stay stale. */
function upToDateWith(stamp: Stamp): InputSnapshot[] {
  const snapshots = snapshotsOf(stamp);
  const value = snapshots.length > 0 ? stamp.readFresh() : undefined;
  return snapshots.filter((snapshot) => snapshot.inputs.get(stamp) === value);
}
