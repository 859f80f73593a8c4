/**
 * Keeps the app's own writes to data files from causing reloads. While a write is under way, the file is removed from
 * the inputs of the modules that read it. Afterwards it is added back with its new content.
 */
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { InputSnapshot } from '../files/input-snapshot';
import { type Access, type Progress, observeFs } from '../files/observer';
import { type Stamp, fileStamp, folderStamp } from '../files/stamp';
import { type Instance, currentReaders } from '../reload';
import { currentRequest } from './request';

const { readFileSync, realpathSync } = fs;
const SOURCE_FILE = /\.[cm]?[jt]sx?$/;

/**
 * Whether every write counts as the app's own, as in a server. Otherwise only writes during a load or a request do,
 * because a script or a REPL may write a file in order to edit it.
 */
let allWritesAreOwn = false;
/** For each path being written, the number of unfinished writes and the snapshots that will get it back as an input. */
const activeWrites = new Map<Stamp, { writes: number; upToDate: InputSnapshot[] }>();
/** Modules whose own file this process has written. These are JSON modules, since source files are not tracked here. */
const rewritten = new Set<Instance>();

/** The paths that the app has written, created or deleted. */
export const writtenPaths = new Set<string>();
/** Those of them that it has opened for writing, as for an upload. Writes through a descriptor are not seen. */
export const openedForWriting = new Set<string>();
/** Those that it has opened for appending, such as logs. They change at any time, so reads are ignored. */
export const appendedFiles = new Set<string>();

export function treatAllWritesAsOwn(): void {
  allWritesAreOwn = true;
}

/**
 * The JSON modules that no longer match their file, because the app has written to it since the last call. The next
 * reload must evict them, or the new code would start from old data.
 */
export function takeOutdatedJsonModules(): Instance[] {
  const outdated = [...rewritten].filter((instance) => instance.state === 'live' && !matchesFile(instance));
  rewritten.clear();
  return outdated;
}

function matchesFile({ file, module }: Instance): boolean {
  try {
    return JSON.stringify(JSON.parse(readFileSync(file, 'utf8'))) === JSON.stringify(module?.exports);
  } catch {
    return false;
  }
}

export function trackWrites(): void {
  observeFs({
    wants: (path, kind) => kind === 'write' && isOwnWrite() && !SOURCE_FILE.test(path),
    onAccess: beginWrite,
  });
}

const isOwnWrite = (): boolean => allWritesAreOwn || currentRequest() !== undefined || currentReaders().length > 0;

/** Suspends the inputs that a write will change, until it has finished. */
function beginWrite({ path, name, args }: Access): Progress {
  const paths = withRealPath(path);
  for (const each of paths) writtenPaths.add(each);
  if (name === 'open' || name === 'createWriteStream') {
    const flags = name === 'open' ? args[1] : (args[1] as { flags?: unknown } | undefined)?.flags;
    for (const each of paths) stopTracking(each, String(flags).includes('a'));
  }
  const stamps = new Set(paths.flatMap((each) => affectedStamps(each, name === 'mkdir')));
  stamps.forEach(suspend);
  return { onFinish: () => stamps.forEach(resume) };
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
  const parent = dirname(path);
  const above = withAncestors && parent !== path ? affectedStamps(parent, true) : [folderStamp.all.get(parent)];
  return [fileStamp.all.get(path), folderStamp.all.get(path), ...above].filter((stamp) => stamp !== undefined);
}

/**
 * Removes `stamp` from the snapshots that are up to date with it, and returns them. A snapshot that has missed an
 * outside edit keeps its old value, so that it still counts as stale.
 */
function removeFromUpToDate(stamp: Stamp): InputSnapshot[] {
  const snapshots = [...stamp.dependents].filter((dependent) => dependent instanceof InputSnapshot);
  const value = snapshots.length > 0 ? stamp.readFresh() : undefined;
  const upToDate = snapshots.filter((snapshot) => snapshot.inputs.get(stamp) === value);
  for (const snapshot of upToDate) {
    snapshot.removeInput(stamp);
    if ((snapshot as Partial<Instance>).file === stamp.path) rewritten.add(snapshot as Instance);
  }
  return upToDate;
}

function stopTracking(path: string, isAppending: boolean): void {
  openedForWriting.add(path);
  const stamp = fileStamp.all.get(path);
  if (stamp) removeFromUpToDate(stamp);
  if (isAppending) appendedFiles.add(path);
}

function suspend(stamp: Stamp): void {
  const state = activeWrites.get(stamp) ?? { writes: 0, upToDate: [] };
  activeWrites.set(stamp, state);
  state.writes++;
  state.upToDate.push(...removeFromUpToDate(stamp));
}

function resume(stamp: Stamp): void {
  const state = activeWrites.get(stamp);
  if (!state || --state.writes > 0) return;
  activeWrites.delete(stamp);
  if (state.upToDate.length === 0) return;
  const value = stamp.readFresh();
  for (const snapshot of state.upToDate) snapshot.addInput(stamp, value);
}
