/** Makes a module depend on the files and folder listings that it reads while it loads. */
import fs from 'node:fs';
import { resolve, sep } from 'node:path';
import type { Readable } from 'node:stream';
import { options, projectRoot } from '../common/options';
import { stackScripts } from '../files/call-stack';
import { listMatching } from '../files/file-list';
import { walkFolders } from '../files/folders';
import { READ_FUNCTIONS, isVirtualFile, pathIn } from '../files/fs-calls';
import type { InputSnapshot } from '../files/input-snapshot';
import { addPathInput, kindOnDisk } from '../files/stamp';
import { isRelmodFile, isTracked } from '../files/tracked';
import { type Instance, currentReaders } from '../reload';
import { callingScript, instanceOfScript } from './owner';
import { type Wrapper, patch } from './patch';
import { appendedFiles, writtenPaths } from './writes';

export interface Read {
  /** The file or folder. For a glob, the folder that it starts from. */
  path: string;
  /** The script that called `fs`. */
  script: string | undefined;
  /** The modules that are loading. */
  loading: readonly Instance[];
  /** Set if the read is a call to `createReadStream`. */
  stream: Readable | undefined;
  /** Makes `snapshot` depend on what was read, as it is on the disk now. */
  addTo(snapshot: InputSnapshot): void;
}

/** Takes over from the default, which makes the loading modules depend on each read. */
export interface ReadPolicy {
  /** A package's reads outside this folder are ignored. */
  root: string;
  onRead(read: Read): void;
  /** Hears of each watcher that a package starts. */
  onWatch(path: string, isRecursive: boolean, watcher: NodeJS.EventEmitter): void;
}

/** Scripts that only pass a call on to `fs`. The read is attributed to their caller. */
export const FORWARDERS =
  /[\\/]node_modules[\\/](graceful-fs|fs-extra|universalify|jsonfile)[\\/]|^node:internal\/util$/;

let policy: ReadPolicy | undefined;
/** Prevents recursion: recording a read calls the patched functions too. */
let isRecording = false;

export function setReadPolicy(replacement: ReadPolicy): void {
  policy = replacement;
}

export function trackReads(): void {
  // Record before reading, so that an edit made during the read still counts as a change at the next check.
  const before =
    (record: (args: unknown[]) => void): Wrapper =>
    (proceed, args) => {
      if (beginRecording()) {
        try {
          record(args);
        } finally {
          isRecording = false;
        }
      }
      return proceed();
    };
  for (const api of [fs, fs.promises]) {
    patch(
      api,
      READ_FUNCTIONS.filter((name) => name !== 'createReadStream'),
      before(recordRead),
    );
    patch(api, ['glob', 'globSync'], before(recordGlob));
  }
  // A module that looked for an optional file must reload when that file appears. If it exists, the read is recorded.
  patch(fs, 'existsSync', before(recordIfMissing));
  patch(fs, 'createReadStream', (proceed, args) => {
    const stream: Readable = proceed();
    return before(() => recordStream(args[0], stream))(() => stream, args, undefined);
  });
  for (const name of ['watch', 'watchFile'] as const) {
    // `patch` would add so many frames that `cleanup` could no longer see who called.
    Reflect.set(fs, name, new Proxy(fs[name], { apply: watchAndReport }));
  }
}

function beginRecording(): boolean {
  if (isRecording || !options.trackReads || !(policy || currentReaders().length > 0)) return false;
  return (isRecording = true);
}

function recordRead([argument, given]: unknown[]): void {
  const path = pathIn(argument);
  if (!isWanted(path)) return;
  const isRecursive = (given as { recursive?: unknown } | undefined)?.recursive === true;
  report(path, callingScript(FORWARDERS), undefined, (snapshot) => {
    const paths = isRecursive ? Array.from(walkFolders(path), (folder) => folder.path) : [path];
    for (const each of paths) addPathInput(snapshot, each);
  });
}

function recordIfMissing([argument]: unknown[]): void {
  const path = pathIn(argument);
  if (isWanted(path) && kindOnDisk(path) === undefined)
    report(path, callingScript(FORWARDERS), undefined, (snapshot) => addPathInput(snapshot, path));
}

function recordStream(argument: unknown, stream: Readable): void {
  const path = pathIn(argument);
  if (isWanted(path)) report(path, callingScript(FORWARDERS), stream, (snapshot) => addPathInput(snapshot, path));
}

function recordGlob([patterns, given]: unknown[]): void {
  const cwd = pathIn((given as { cwd?: unknown } | undefined)?.cwd) ?? resolve();
  const globs = [patterns].flat().filter((pattern): pattern is string => typeof pattern === 'string' && pattern !== '');
  if (globs.length === 0 || !isWanted(cwd)) return;
  report(cwd, callingScript(FORWARDERS), undefined, (snapshot) => {
    const list = listMatching(cwd, globs, writtenPaths);
    snapshot.addInput(list, list.readFresh());
  });
}

function isWanted(path: string | undefined): path is string {
  return path !== undefined && isTracked(path) && !isVirtualFile(path) && !appendedFiles.has(path);
}

function report(path: string, script: string | undefined, stream: Read['stream'], addTo: Read['addTo']): void {
  // The graph already covers the reads of Node's loader.
  if (script?.startsWith('node:internal/')) return;
  const isInProject = (path + sep).startsWith((policy?.root ?? projectRoot) + sep);
  if (!isInProject && !instanceOfScript(script)) return;
  if (policy) policy.onRead({ path, script, loading: currentReaders(), stream, addTo });
  else currentReaders().forEach(addTo);
}

function watchAndReport(
  watch: (...args: never[]) => unknown,
  self: unknown,
  args: [unknown, { recursive?: unknown }?],
): unknown {
  const watcher: NodeJS.EventEmitter = Reflect.apply(watch, self, args);
  const path = policy && pathIn(args[0]);
  const caller = path && stackScripts(15).find((script) => !isRelmodFile(script) && !FORWARDERS.test(script));
  if (path && !instanceOfScript(caller)) policy?.onWatch(path, args[1]?.recursive === true, watcher);
  return watcher;
}
