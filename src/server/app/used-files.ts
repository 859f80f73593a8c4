/**
 * The files that the app has loaded or read, and the folders that it has listed. A change to one of them needs a restart,
 * unless it reaches only modules behind a handle. Whether the app has cached what it read is never guessed.
 */
import { basename } from 'node:path';
import type { Readable } from 'node:stream';
import { options } from '../../common/options';
import { CODE_FILE, isInside } from '../../common/paths';
import { callers } from '../../effects/owner';
import { currentRequest } from '../../effects/request';
import { beginCheck } from '../../files/change-source';
import { FileList, existenceOf, listMatching } from '../../files/file-list';
import { filesUnder } from '../../files/folders';
import { globsIn } from '../../files/fs-calls';
import type { Input } from '../../files/input';
import { type Access, type Progress, observeFs } from '../../files/observer';
import { FileStamp, FolderStamp, statOf } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { TEMPORARY_FILE } from '../../files/watcher';
import { reachable } from '../../graph/walk';
import { isScript } from '../../parse/hints';
import {
  type Instance,
  currentReaders,
  followMainScript,
  inputListeners,
  instancesInUse,
  isKnownModule,
  isPermanent,
  noticePlainImport,
} from '../../reload';
import { FileSnapshot } from '../file-snapshot';
import type { AppChannel } from '../protocol';
import { settings } from '../settings';
import { workspaceRoot } from '../workspace';
import { isUncachedTemplate } from './templates';

export interface Changes {
  needRestart: string[];
  /** A handle reloads these. Under `--in-place` the entry is like a handle. */
  reloadable: string[];
}

export class UsedFiles {
  /** Undefined until `start` is called. Nothing is recorded before that. */
  private isInPlace: boolean | undefined;
  private readonly snapshot = new FileSnapshot();
  /** The inputs whose change always needs a restart, because code that cannot be reloaded has used them. */
  private readonly direct = new Set<Input>();
  /** What the supervisor has been told of each path. */
  private readonly reported = new Map<string, number | undefined>();
  private readonly listed = new Set<string>();
  private readonly channel: AppChannel | undefined;
  private root = '';

  /** Create it before any package loads. Without a supervisor, only modules and what they read as they load count. */
  constructor(channel: AppChannel | undefined) {
    this.channel = channel;
    if (!channel) return;
    observeFs({
      seesImports: true,
      wants: (path, kind) => this.isInPlace !== undefined && kind !== 'watch' && this.isOfProject(path),
      onAccess: (access) => this.onAccess(access),
    });
  }

  start(isInPlace: boolean): void {
    this.isInPlace = isInPlace;
    this.root = workspaceRoot();
    followMainScript();
    inputListeners.push((instance, input, value) => {
      const isDirect = !instance.behindHandle && !isInPlace;
      // `addList` has the same listing, without editors' temporary files.
      if (isDirect && input instanceof FolderStamp) return;
      this.snapshot.add(input, value);
      if (isDirect) this.direct.add(input);
      if (input instanceof FileStamp) this.report(input.path, value === undefined ? 0 : input.ctime);
      // For a `require`, this is the folder in which another file could take the place of the one that it found.
      else this.watch(input.path);
    });
  }

  takeChanges(): Changes {
    beginCheck();
    const changes: Changes = { needRestart: [], reloadable: [] };
    let staying: Instance[] | undefined;
    for (const { input, file } of this.snapshot.takeChanges()) {
      // A module that cannot reload has read the file itself, or holds a module that has been evicted already.
      const keepsOldValue = (instance: Instance): boolean => !instance.inUse || instance.inputs.has(input);
      const needsRestart =
        settings.mode === 'restart' || this.direct.has(input) || (staying ??= stayingModules()).some(keepsOldValue);
      (needsRestart ? changes.needRestart : changes.reloadable).push(file);
    }
    return changes;
  }

  addFile(path: string): void {
    if (!this.isOfProject(path)) return;
    if (!this.reported.get(path)) this.report(path, statOf(path)?.ctimeMs ?? 0);
    this.direct.add(this.snapshot.addFile(path));
  }

  /** Has the supervisor tell this process of each save to `path`. */
  watch(path: string): void {
    if (!this.reported.has(path)) this.report(path, undefined);
  }

  private report(path: string, ctime: number | undefined): void {
    if (ctime !== undefined && this.reported.get(path) === ctime) return;
    this.reported.set(path, ctime);
    this.channel?.report({ type: 'uses', path, ctime });
  }

  /** Code counts wherever it is. Other files outside the project are mostly the system's, or temporary. */
  private isOfProject(path: string): boolean {
    return isTracked(path) && (isInside(this.root, path) || CODE_FILE.test(path));
  }

  /**
   * A `stat` only makes it count whether the path exists. Apps call it on databases and logs that native code or a thread
   * then writes, and a restart for such a write would lead to the next, without end.
   */
  private onAccess(access: Access): Progress | void {
    const { path, kind, name, recursive, script = '' } = access;
    if (kind === 'write') return this.followWrite(path);
    // Static middleware calls `stat` for every URL that is asked for.
    if (name.endsWith('stat') && currentRequest() && !isTracked(script)) return;
    if (this.isLeftToEngine(access) || isUncachedTemplate(access)) return;
    if (kind !== 'read' || recursive) this.addList(access);
    if (kind !== 'read') return;
    for (const file of recursive ? filesUnder(path) : []) this.addFile(file);
    if (name !== 'createReadStream') return this.addFile(path);
    return {
      onReturn: (stream) =>
        void (stream as Readable).once('open', () => goesOnlyToResponse(stream as Readable) || this.addFile(path)),
    };
  }

  /** The engine has the source of each module that it knows, and what a module behind a handle reads as it loads. */
  private isLeftToEngine({ path, kind, script = '' }: Access): boolean {
    if (options.trackReads) noticePlainImport();
    const reader = currentReaders().at(-1);
    const isReloadable = reader !== undefined && (reader.behindHandle || this.isInPlace === true);
    // Loaders, compilers and the formatters of stack traces read the source of modules.
    if (kind === 'read' && !isTracked(script) && isScript(path) && (isReloadable || isKnownModule(path))) return true;
    if (script.startsWith('node:') && isKnownModule(path)) return true;
    // With no module of the app's on the stack, it is a package that is loading. That never happens again.
    return isReloadable && options.trackReads && callers().length > 0;
  }

  /** Adds a folder's listing, the matches of a glob, or whether one path exists. */
  private addList({ path, kind, name, args, recursive }: Access): void {
    const globs = name === 'glob' ? globsIn(args) : [];
    const key = JSON.stringify([path, kind, recursive, globs]);
    if (this.listed.has(key)) return;
    this.listed.add(key);
    this.watch(path);
    const matches = (each: string): boolean => isTracked(each) && !TEMPORARY_FILE.test(basename(each));
    const enters = (folder: string): boolean => recursive && (this.watch(folder), true);
    const list =
      globs.length > 0
        ? listMatching(path, globs, this.snapshot.written)
        : new FileList(
            kind === 'exists' ? existenceOf(path) : { roots: [path], enters, matches },
            this.snapshot.written,
          );
    this.snapshot.add(list, list.readFresh());
    this.direct.add(list);
  }

  private followWrite(path: string): Progress {
    const record = (isFinished: boolean): void => {
      this.snapshot.recordWrite(path, isFinished);
      this.channel?.report({ type: 'write', path, isFinished });
    };
    record(false);
    return { onFinish: () => record(true) };
  }
}

/** The modules that no handle can reload, and all that they have required. */
function stayingModules(): Instance[] {
  const roots = instancesInUse().filter((instance) => !instance.behindHandle || isPermanent(instance));
  return [...reachable(roots, (instance) => instance.children())];
}

/** Whether all that reads from `stream` is a pipe to an HTTP response, perhaps through others such as gzip. */
function goesOnlyToResponse(stream: Readable): boolean {
  const { pipes = [] } = (Reflect.get(stream, '_readableState') ?? {}) as { pipes?: Readable[] };
  const isResponse = (target: object): boolean => 'writeHead' in target || 'respondWithFile' in target;
  return (
    pipes.length > 0 &&
    pipes.length === stream.listenerCount('data') &&
    pipes.every((each) => isResponse(each) || goesOnlyToResponse(each))
  );
}
