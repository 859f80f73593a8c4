/** Makes the app depend on the files that its worker threads and Node child processes load or read. */
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import { options } from '../../common/options';
import { type Assignment, type ChildReport, preloadInChildren } from '../../effects/children/launch';
import { instanceOfScript } from '../../effects/owner';
import { openedForWriting, writtenPaths } from '../../effects/writes';
import type { InputSnapshot } from '../../files/input-snapshot';
import { fileStamp, folderStamp } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { currentReaders } from '../../reload';
import { ReadSite, appFrames, sharedSite, sites } from './reads/sites';

const { openSync, readSync, unlinkSync } = fs;

interface Child {
  /** These get the child's files as inputs. */
  dependents: readonly InputSnapshot[];
  onExit(): void;
}

const children = new Map<number, Child>();
let lastId = 0;
/** A deleted temporary file, to which all children append their reports. Unlike a message, a write arrives at once. */
let reports: { fd: number; position: number; decoder: StringDecoder; partial: string; buffer: Buffer } | undefined;

export function trackChildren(): void {
  preloadInChildren(() => {
    const fd = options.trackReads ? openReports() : undefined;
    if (fd === undefined) return undefined;
    const assignment: Assignment = { fd, id: ++lastId, withPackages: options.include.length > 0 };
    children.set(assignment.id, describeChild());
    const onExit = (): void => {
      readChildReports();
      children.get(assignment.id)?.onExit();
      children.delete(assignment.id);
    };
    return { assignment, onExit };
  });
}

function openReports(): number | undefined {
  try {
    if (reports) return reports.fd;
    const file = join(tmpdir(), `relmod-${randomUUID()}`);
    const fd = openSync(file, 'ax+', 0o600);
    unlinkSync(file);
    reports = { fd, position: 0, decoder: new StringDecoder(), partial: '', buffer: Buffer.alloc(1 << 16) };
    return fd;
  } catch {
    return undefined;
  }
}

function describeChild(): Child {
  const frames = appFrames();
  const owner = instanceOfScript(frames[0]?.script);
  // Unloading the owner stops the child, and running the modules that are loading now starts another.
  if (owner && currentReaders().length > 0) return { dependents: [owner, ...currentReaders()], onExit: () => {} };

  // A running child holds its files for sure. After its exit, only its result may be cached, as after any other read.
  const running = new ReadSite(frames);
  const finished = sharedSite(frames);
  finished.countRead('child');
  const key = `child ${lastId}`;
  sites.set(key, running);
  const onExit = (): void => {
    for (const [input, value] of running.inputs) finished.setInput(input, value);
    running.clearInputs();
    sites.delete(key);
  };
  return { dependents: [running], onExit };
}

/** Takes in what the children have reported since the last call. */
export function readChildReports(): void {
  if (!reports || children.size === 0) return;
  const { fd, buffer, decoder } = reports;
  for (let size; (size = readSync(fd, buffer, 0, buffer.length, reports.position)) > 0; reports.position += size) {
    const lines = (reports.partial + decoder.write(buffer.subarray(0, size))).split('\n');
    reports.partial = lines.pop() ?? '';
    for (const report of lines.flatMap(parseReport)) applyReport(report);
  }
}

function parseReport(line: string): ChildReport[] {
  try {
    return [JSON.parse(line) as ChildReport];
  } catch {
    return []; // The child was killed in the middle of a write, or the disk is full.
  }
}

function applyReport({ id, kind, path, value }: ChildReport): void {
  if (!isTracked(path)) return;
  const dependents = children.get(id)?.dependents ?? [];
  if (kind === 'written') {
    for (const paths of [writtenPaths, openedForWriting]) paths.add(path);
    for (const dependent of [...dependents, ...sites.values()]) {
      for (const stamp of [fileStamp(path), folderStamp(dirname(path))]) dependent.removeInput(stamp);
    }
  } else if (kind === 'not-cached') {
    for (const dependent of dependents)
      for (const stamp of [fileStamp, folderStamp]) dependent.removeInput(stamp(path));
  } else {
    const stamp = (kind === 'file' ? fileStamp : folderStamp)(path);
    // The app may have written the file between the child's read and now.
    const isOwnChange = writtenPaths.has(path) && (openedForWriting.has(path) || stamp.readFresh() !== value);
    if (!isOwnChange) for (const dependent of dependents) dependent.addInput(stamp, value);
  }
}
