/**
 * The files that the app has loaded or read, and the folders that it has listed. A change to one of them needs a restart,
 * unless it reaches only modules behind a handle. Whether the app has cached what it read is never guessed.
 *
 * There are two sources: the engine reports the inputs of modules, and the observer of `fs` reports all other uses.
 */
import type { Readable } from 'node:stream';
import { CODE_FILE, isInside } from '../../common/paths';
import { currentRequest } from '../../effects/request';
import { observeSpawns } from '../../effects/spawns';
import { beginCheck } from '../../files/change-source';
import { FileList, existenceOf, listMatching } from '../../files/file-list';
import { filesUnder } from '../../files/folders';
import { globsIn } from '../../files/fs-calls';
import { type Input, type InputValue, UNKNOWN_VALUE } from '../../files/input';
import { type Access, type Progress, observeFs } from '../../files/observer';
import { pathsWrittenBy } from '../../files/own-writes';
import { FileStamp, FolderStamp, fileStamp } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { isScript } from '../../parse/hints';
import { type Instance, followMainScript, inputListeners, instancesInUse, isPermanent, knownFiles } from '../../reload';
import { FileSnapshot, countsInListing } from '../file-snapshot';
import type { AppChannel } from '../protocol';
import { settings } from '../settings';
import { workspaceRoot } from '../workspace';
import { goesOnlyToResponse, isModuleInput, readsSource } from './read-kinds';
import { isUncachedTemplate } from './templates';
import { ImportsThroughHooks, missingImportsOf } from './unseen-imports';

export interface Changes {
  needRestart: string[];
  /** A handle reloads these. Under `--in-place` the entry is like a handle. */
  reloadable: string[];
}

export class UsedFiles {
  /** Nothing is recorded until `start` is called. */
  private isStarted = false;
  private isInPlace = false;
  /** The app has started a process or a thread, whose writes the observer does not see. */
  private hasChildren = false;
  /** Set once Node has started its thread for loader hooks. */
  private imports: ImportsThroughHooks | undefined;
  private readonly snapshot = new FileSnapshot();
  /** The inputs whose change always needs a restart, because code that cannot be reloaded has used them. */
  private readonly alwaysRestart = new Set<Input>();
  /** The sources that a compiler has read. One that only has types never becomes a module, so no reload applies it. */
  private readonly readByCompiler = new Set<Input>();
  /** For each file that the supervisor has been told of, the content that it was told. */
  private readonly reported = new Map<string, InputValue>();
  /** A key for each call to `watch`. */
  private readonly watched = new Set<string>();
  /** A key for each call that `addList` has recorded. */
  private readonly listed = new Set<string>();
  private readonly channel: AppChannel | undefined;
  private root = '';

  /** Create it before any package loads. Without a supervisor, only modules and what they read as they load count. */
  constructor(channel: AppChannel | undefined) {
    this.channel = channel;
    if (!channel) return;
    observeFs({
      seesImports: true,
      wants: (path, kind) => this.isStarted && kind !== 'watch' && this.isOfProject(path),
      onAccess: (access) => this.onAccess(access),
    });
    observeSpawns(({ isForHooks }) => {
      if (this.isStarted && !this.hasSpawned) this.addAllSources();
      if (isForHooks) this.imports = new ImportsThroughHooks();
      else this.hasChildren = true;
    });
  }

  private get hasSpawned(): boolean {
    return this.hasChildren || this.imports !== undefined;
  }

  start(isInPlace: boolean): void {
    this.isStarted = true;
    this.isInPlace = isInPlace;
    this.root = workspaceRoot();
    followMainScript();
    inputListeners.push((instance, input, value) => this.addModuleInput(instance, input, value));
    // A preload may have started a process already.
    if (this.hasSpawned) this.addAllSources();
  }

  takeChanges(): Changes {
    this.addImportedFiles();
    beginCheck();
    const changed = this.snapshot.takeChanges();
    const candidates = changed.filter(({ input }) => !this.needsRestart(input));
    const staying = candidates.length > 0 ? stayingModules() : [];
    // A module that cannot reload would be stale if it has read the file itself, or holds one that has been evicted.
    const leavesStale = (input: Input): boolean => staying.some((each) => each.inputs.has(input) || !each.inUse);
    const reloadable = candidates.filter(({ input }) => !leavesStale(input));
    return {
      needRestart: changed.filter((change) => !reloadable.includes(change)).map(({ file }) => file),
      reloadable: reloadable.map(({ file }) => file),
    };
  }

  addFile(path: string): void {
    if (!this.isOfProject(path)) return;
    const stamp = this.snapshot.addFile(path);
    if (!this.alwaysRestart.has(stamp)) this.reportUse(path, stamp.value);
    this.alwaysRestart.add(stamp);
  }

  /** Adds the modules that loader hooks have read in their own thread. */
  addImportedFiles(): void {
    for (const { file, mayBeEdited } of this.imports?.takeNew() ?? []) {
      if (!this.isOfProject(file) || this.reported.has(file)) continue;
      this.addFile(file);
      const mayBeGenerated = this.hasChildren || this.snapshot.ownWrites.has(file);
      if (mayBeEdited && !mayBeGenerated) this.snapshot.setInput(fileStamp(file), UNKNOWN_VALUE);
    }
  }

  /** Has the supervisor tell this process of each save to `path`. */
  watch(path: string, use?: 'exists' | 'list'): void {
    const key = `${use} ${path}`;
    if (!this.watched.has(key)) this.channel?.report({ type: 'watch', path, use });
    this.watched.add(key);
  }

  private needsRestart(input: Input): boolean {
    const isNoModule = this.readByCompiler.has(input) && !knownFiles.has(input.path);
    return settings.mode === 'restart' || this.alwaysRestart.has(input) || isNoModule;
  }

  /** Another process or a thread may load any source file. The supervisor checks those. */
  private addAllSources(): void {
    this.channel?.ask({ type: 'spawn' });
  }

  /** With the content, the supervisor can check the file itself if this process gets stuck or ends. */
  private reportUse(path: string, content: InputValue): void {
    if (this.reported.has(path) && this.reported.get(path) === content) return;
    this.reported.set(path, content);
    this.channel?.report({ type: 'uses', path, content });
    if (isScript(path)) for (const missing of missingImportsOf(path)) this.addFile(missing);
  }

  private addModuleInput(instance: Instance, input: Input, value: InputValue): void {
    if (!instance.behindHandle && !this.isInPlace) {
      // `addList` records the same listing, without editors' temporary files.
      if (input instanceof FolderStamp) return;
      this.alwaysRestart.add(input);
    }
    this.snapshot.addInput(input, value);
    if (input instanceof FileStamp) this.reportUse(input.path, value);
    else if (input instanceof FolderStamp) this.watch(input.path, 'list');
    // For a `require`, this is the folder in which another file could take the place of the one that it found.
    else this.watch(input.path);
  }

  /** Code counts wherever it is. Other files outside the project are mostly the system's, or temporary. */
  private isOfProject(path: string): boolean {
    return isTracked(path) && (isInside(this.root, path) || CODE_FILE.test(path));
  }

  private onAccess(access: Access): Progress | void {
    const { path, kind, name, recursive, script = '' } = access;
    if (kind === 'write') return this.followWrite(access);
    // Static middleware calls `stat` for every URL that is asked for.
    if (name.endsWith('stat') && currentRequest() && !isTracked(script)) return;
    if (isModuleInput(access, this.isInPlace)) return this.addCompilerRead(access);
    if (isUncachedTemplate(access)) return;
    if (kind !== 'read') return this.addList(access);
    if (name === 'createReadStream') return { onReturn: (stream) => this.followStream(path, stream as Readable) };
    this.addFile(path);
    // `cp` reads a whole folder.
    if (!recursive) return;
    this.addList(access);
    for (const file of filesUnder(path)) this.addFile(file);
  }

  private addCompilerRead(access: Access): void {
    if (!readsSource(access) || knownFiles.has(access.path)) return;
    const stamp = this.snapshot.addFile(access.path);
    if (!this.readByCompiler.has(stamp)) this.reportUse(access.path, stamp.value);
    this.readByCompiler.add(stamp);
  }

  /**
   * Adds a folder's listing, the matches of a glob, or whether one path exists. The last is all that counts after a `stat`:
   * apps call it on databases and logs that native code then writes, and each restart for that would lead to the next.
   */
  private addList({ path, kind, name, args, recursive }: Access): void {
    const globs = name === 'glob' ? globsIn(args) : [];
    const key = JSON.stringify([path, kind, recursive, globs]);
    if (this.listed.has(key)) return;
    this.listed.add(key);
    this.watch(path, kind === 'exists' ? 'exists' : 'list');
    const { ownWrites } = this.snapshot;
    const enters = (folder: string): boolean => {
      if (recursive) this.watch(folder, 'list');
      return recursive;
    };
    const filter = kind === 'exists' ? existenceOf(path) : { roots: [path], enters, matches: countsInListing };
    const list = globs.length > 0 ? listMatching(path, globs, ownWrites) : new FileList(filter, ownWrites);
    this.snapshot.addInput(list, list.readFresh());
    this.alwaysRestart.add(list);
  }

  /** The app cannot have kept a file that it only piped to a response. */
  private followStream(path: string, stream: Readable): void {
    stream.once('open', () => {
      if (!goesOnlyToResponse(stream)) this.addFile(path);
    });
  }

  private followWrite(access: Access): Progress {
    const paths = pathsWrittenBy(access);
    const record = (isFinished: boolean): void => {
      for (const path of paths) {
        this.snapshot.recordWrite(path, isFinished);
        this.channel?.report({ type: 'write', path, isFinished });
      }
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
