/** What the rest of relmod asks of the engine: to check, load and reload one file, or many. */
import { RelmodError } from '../common/errors';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { options } from '../common/options';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Instance, childrenOf } from '../graph/instance';
import { reachable } from '../graph/walk';
import { cached } from '../loader/cache';
import { loadFile, withSpecGlobals } from '../loader/handle-load';
import { checkAll, checkFile } from './check';
import { discardReplaced } from './discard';
import { EdgeKey, addRequireEdge } from './edges';
import { BLOCKER_TEXT } from './events';
import { evictWithDependents } from './evict';
import { canEvict, pinReason } from './instances';
import { assertEverLoaded, ensureLoaded, loadAsync, loadedInstance } from './load';
import { currentReaders } from './readers';
import { CheckSchedule } from './schedule';
import { activate } from './start';
import { type FileRecord, fileRecord } from './state';
import { awaitUnloads } from './unload';
import { loadsAsEsm } from './versions';

/** One file as callers of the engine see it: something to check, load and reload. */
export class LiveModule {
  readonly file: string;
  protected readonly record: FileRecord;
  private readonly schedule = new CheckSchedule();
  /** The instance from the last access. */
  private current: Instance | undefined = undefined;

  constructor(file: string) {
    this.file = file;
    this.record = fileRecord(file);
  }

  /** Whether `require` would pass this file to the ES module loader. */
  get isEsm(): boolean {
    fileStamp(this.file).readFresh();
    return loadsAsEsm(this.record);
  }

  /** The exports that a fresh process would get now. If another module is loading, it becomes a dependent of this one. */
  exports(): unknown {
    return this.checkAndLoad({ isForHandle: false });
  }

  /** `exports`, for a caller that passes on only a handle. That cannot go stale, so no module becomes a dependent. */
  exportsForHandle(): unknown {
    return this.checkAndLoad({ isForHandle: true });
  }

  private checkAndLoad({ isForHandle }: { isForHandle: boolean }): unknown {
    const { file, record, current } = this;
    const isDue = this.schedule.isDue();
    if (current?.state === 'live') {
      if (!isDue && currentReaders().length === 0) return current.module?.exports;
    } else if (!isTracked(file)) {
      return withSpecGlobals(file, () => loadFile(file));
    }
    let instance: Instance;
    try {
      if (isDue) checkFile(record);
      instance = this.load();
    } catch (error) {
      // A module that catches the error must run again once this file is fixed.
      if (record.last) addHandleEdges(record.last);
      throw error;
    }
    const exports: unknown = instance.module?.exports;
    // A primitive has no handle, so the caller passes on a copy.
    const isPrimitive = Object(exports) !== exports;
    if (!isForHandle || isPrimitive) addHandleEdges(instance);
    return exports;
  }

  /** Evicts whatever is stale in this file and its dependencies, and returns the changed files. Runs no module. */
  check(): string[] {
    return checkFile(this.record).changed;
  }

  /** Runs the unload hooks that `load` would run. Returns a promise if any of them is asynchronous. */
  unloadStale(): Promise<void> | undefined {
    const { record } = this;
    if (record.evicted && !cached(record.file)) discardReplaced(record, record.beginReload());
    return awaitUnloads();
  }

  /** The loaded instance, after loading the file if there is none. Does not check for changes. */
  load(): Instance {
    this.current = ensureLoaded(this.record);
    return this.current;
  }

  /** Checks and loads the file. Unlike `load`, it supports top-level await. */
  loadAsync(): Promise<Instance> {
    return loadAsync(this.record);
  }

  /** Runs the file again even if it is unchanged. With `deep`, its dependencies run again too. */
  reload(deep: boolean): void {
    const { record } = this;
    assertEverLoaded(record);
    this.assertReloadable();
    // Collect these before the check, which may remove the edges that lead to them.
    const targets = deep ? reachable(record.instances, childrenOf, canEvict) : record.instances;
    checkFile(record);
    evictWithDependents([...targets]);
    record.evicted = true;
    ensureLoaded(record);
  }

  private assertReloadable(): void {
    const { file, esmInstance } = this.record;
    const refuse = (problem: string, remedy: string): never => {
      throw new RelmodError('RELMOD_CANNOT_RELOAD', `Cannot reload ${displayPath(file)}: it ${problem}. ${remedy}`);
    };
    if (!isTracked(file)) {
      const problem = options.check === 'off' ? "is not tracked while `check` is 'off'" : 'is a package or ignored';
      refuse(problem, 'Track it with the `check`, `include` and `ignore` options.');
    }
    const instance = esmInstance && pinReason(esmInstance) ? esmInstance : loadedInstance(this.record);
    if (!instance || canEvict(instance)) return;
    const reason = pinReason(instance);
    refuse(reason ? BLOCKER_TEXT[reason] : 'is still loading', 'Restart to run it again.');
  }
}

/** Makes the modules that are loading now depend on `used`, which they have read through a handle. */
function addHandleEdges(used: Instance): void {
  for (const reader of currentReaders()) addRequireEdge(reader, EdgeKey.handle(used.file), used, used.file);
}

export const liveModule: (file: string) => LiveModule = memoize((file) => new LiveModule(file));

export interface Refreshed {
  /** The files that were found to have changed. */
  changed: string[];
  /** The modules that left the cache: the stale ones and their dependents. */
  evicted: string[];
}

/** Checks every tracked module, and evicts the stale ones. Nothing runs until it is next asked for. */
export function refresh(): Refreshed {
  activate();
  const { changed, evicted } = checkAll();
  return { changed: [...changed].sort(), evicted: [...new Set(evicted.map((instance) => instance.file))].sort() };
}
