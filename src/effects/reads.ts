/** Makes a module depend on the files and folder listings that it reads while it loads. */
import fs from 'node:fs';
import { resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { options, projectRoot } from '../common/options';
import { walkFolders } from '../files/folders';
import type { InputSnapshot } from '../files/input-snapshot';
import { addPathInput, kindOnDisk } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Instance, currentReaders } from '../reload';
import { callingScript, instanceOfScript } from './owner';
import { type Wrapper, patch } from './patch';

/** Decides what depends on a read of `path`. Without a policy, the modules that are `loading` do. */
export type ReadPolicy = (path: string, loading: readonly Instance[]) => readonly InputSnapshot[];

const READS = ['readFile', 'readFileSync', 'createReadStream', 'readdir', 'readdirSync', 'opendir', 'opendirSync'];
/** Scripts that only pass a call on to `fs`. The read is attributed to their caller. */
const FORWARDERS = /[\\/]node_modules[\\/](graceful-fs|fs-extra|universalify|jsonfile)[\\/]|^node:internal\/util$/;
const VIRTUAL_FILES = /^\/(dev|proc|sys)\//;

/** Files that this process has opened for appending, such as logs. They change at any time, so reads are ignored. */
export const appendedFiles = new Set<string>();
let policy: ReadPolicy | undefined;
/** Prevents recursion: recording a read calls the patched functions too. */
let isRecording = false;

export function setReadPolicy(replacement: ReadPolicy): void {
  policy = replacement;
}

export function trackReads(): void {
  for (const api of [fs, fs.promises]) patch(api, READS, recordingReads());
  // A module that looked for an optional file must reload when that file appears. If it exists, the read is recorded.
  patch(fs, 'existsSync', recordingReads({ onlyIfMissing: true }));
}

/** The absolute path that an argument of `fs` names. Returns undefined for a file descriptor or an invalid value. */
export function pathIn(argument: unknown): string | undefined {
  if (argument instanceof URL) return argument.protocol === 'file:' ? fileURLToPath(argument) : undefined;
  return typeof argument === 'string' || Buffer.isBuffer(argument) ? resolve(String(argument)) : undefined;
}

function recordingReads({ onlyIfMissing = false } = {}): Wrapper {
  return (proceed, args) => {
    // Record before reading, so that an edit made during the read still counts as a change at the next check.
    if (options.trackReads && !isRecording) recordRead(args[0], args[1]?.recursive === true, onlyIfMissing);
    return proceed();
  };
}

function recordRead(argument: unknown, recursive: boolean, onlyIfMissing: boolean): void {
  isRecording = true;
  try {
    const path = policy || currentReaders().length > 0 ? pathIn(argument) : undefined;
    if (path === undefined || !isTracked(path) || VIRTUAL_FILES.test(path) || appendedFiles.has(path)) return;
    const dependents = policy?.(path, currentReaders()) ?? currentReaders();
    if (dependents.length === 0 || !isReadByApp(path) || (onlyIfMissing && kindOnDisk(path) !== undefined)) return;
    const paths = recursive ? Array.from(walkFolders(path), (folder) => folder.path) : [path];
    for (const each of paths) for (const dependent of dependents) addPathInput(dependent, each);
  } finally {
    isRecording = false;
  }
}

/** Excludes reads by Node's loader, which the graph already covers, and a package's reads outside the project. */
function isReadByApp(path: string): boolean {
  const script = callingScript(FORWARDERS);
  if (script?.startsWith('node:internal/')) return false;
  return (path + sep).startsWith(projectRoot + sep) || instanceOfScript(script) !== undefined;
}
