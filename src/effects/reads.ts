/** Makes a module depend on the files and folder listings that it reads while it loads. */
import { sep } from 'node:path';
import type { Readable } from 'node:stream';
import { options, projectRoot } from '../common/options';
import { listMatching } from '../files/file-list';
import { walkFolders } from '../files/folders';
import type { InputSnapshot } from '../files/input-snapshot';
import { type Access, type AccessKind, type Progress, observeFs } from '../files/observer';
import { addPathInput, kindOnDisk } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Instance, currentReaders } from '../reload';
import { instanceOfScript } from './owner';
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

export function setReadPolicy(replacement: ReadPolicy): void {
  policy = replacement;
}

export function trackReads(): void {
  observeFs({ wants, onAccess });
}

function wants(path: string, kind: AccessKind): boolean {
  if (!options.trackReads || kind === 'write' || !(policy || currentReaders().length > 0)) return false;
  return isTracked(path) && !appendedFiles.has(path);
}

function onAccess(access: Access): Progress | undefined {
  const { path, kind, name, script, recursive } = access;
  if (kind === 'watch') {
    const onReturn = (watcher: unknown): void => policy?.onWatch(path, recursive, watcher as NodeJS.EventEmitter);
    return instanceOfScript(script) ? undefined : { onReturn };
  }
  // A module that looked for an optional file must reload when that file appears. If it exists, the read is recorded.
  if (kind === 'exists' && (name !== 'exists' || kindOnDisk(path) !== undefined)) return undefined;
  const isInProject = (path + sep).startsWith((policy?.root ?? projectRoot) + sep);
  if (!isInProject && !instanceOfScript(script)) return undefined;
  const addTo = (snapshot: InputSnapshot): void => addInputs(snapshot, access);
  const report = (stream?: unknown): void =>
    policy?.onRead({ path, script, loading: currentReaders(), stream: stream as Readable | undefined, addTo });
  if (!policy) currentReaders().forEach(addTo);
  else if (name === 'createReadStream') return { onReturn: report };
  else report();
  return undefined;
}

function addInputs(snapshot: InputSnapshot, { path, name, args, recursive }: Access): void {
  if (name === 'glob') {
    const globs = [args[0]].flat().filter((glob): glob is string => typeof glob === 'string' && glob !== '');
    const list = listMatching(path, globs, writtenPaths);
    return snapshot.addInput(list, list.readFresh());
  }
  const paths = recursive ? Array.from(walkFolders(path), (folder) => folder.path) : [path];
  for (const each of paths) addPathInput(snapshot, each);
}
