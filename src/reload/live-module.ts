/** What the rest of relmod asks of the engine: to check, load and reload one file, or many. */
import { RelmodError } from '../common/errors';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { options } from '../common/options';
import { beginCheck } from '../files/change-source';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Instance, childrenOf, inUse } from '../graph/instance';
import { reachable } from '../graph/walk';
import { cached } from '../loader/cache';
import { loadFile, withSpecGlobals } from '../loader/handle-load';
import { currentReaders, isNothingLoading } from './callers';
import { type Eviction, evictStale, evictWithDependents } from './check';
import { EdgeKey, addRequireEdge } from './edges';
import { BLOCKER_TEXT } from './events';
import { discardReplaced } from './evict';
import { recordMissedImports } from './imports';
import { canEvict, instancesInUse, pinReason } from './instances';
import { assertEverLoaded, ensureLoaded, evictStaleUnder, loadAsync, loadedInstance } from './load';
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

  /** The same for a module that will only get a handle, which cannot go stale. A primitive has none, and is copied. */
  exportsForHandle(): unknown {
    return this.checkAndLoad({ isForHandle: true });
  }

  private checkAndLoad({ isForHandle }: { isForHandle: boolean }): unknown {
    const { record, current } = this;
    const due = this.schedule.isDue();
    if (!due && current?.state === 'live' && isNothingLoading()) return current.module?.exports;
    if (current?.state !== 'live' && !isTracked(record.file))
      return withSpecGlobals(record.file, () => loadFile(record.file));
    try {
      if (due) evictStaleUnder(record);
      return this.load().module?.exports;
    } finally {
      this.addHandleEdges(isForHandle);
    }
  }

  /** Evicts whatever is stale in this file and its dependencies, and returns the changed files. Runs no module. */
  check(): string[] {
    return evictStaleUnder(this.record).changed;
  }

  /** Runs the unload hooks that `load` would run. Returns a promise if any of them is asynchronous. */
  unloadStale(): Promise<void> | undefined {
    const { record } = this;
    if (record.evicted && !cached(record.file)) discardReplaced(record, record.beginReload());
    return awaitUnloads();
  }

  /** The loaded instance, after loading the file if there is none. Does not check for changes. */
  load(): Instance {
    return (this.current = ensureLoaded(this.record));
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
    evictStaleUnder(record);
    evictWithDependents([...targets].filter(inUse));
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

  private addHandleEdges(isForHandle: boolean): void {
    const { file, current } = this;
    const used = current?.state === 'live' ? current : this.record.last;
    for (const reader of currentReaders()) {
      const exports: unknown = used?.module?.exports;
      if (!used || (isForHandle && used.state === 'live' && Object(exports) === exports)) return;
      addRequireEdge(reader, EdgeKey.handle(file), used, file);
    }
  }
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

export function checkAll(): Eviction {
  beginCheck();
  recordMissedImports();
  return evictStale(instancesInUse());
}

/** Evicts `instances` and their dependents, whether or not they changed. Pinned and loading modules stay. */
export function evictModules(instances: readonly Instance[]): Instance[] {
  return evictWithDependents(instances.filter((instance) => instance.inUse && canEvict(instance))).evicted;
}
