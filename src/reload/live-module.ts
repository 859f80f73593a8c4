/**
 * What the rest of relmod asks of the engine: to check, load and reload one file, or to check them all.
 *
 * Each access through a proxy in `handles/` calls `exports`. That evicts what is stale (`check.ts`, `evict.ts`), and then
 * runs the file if it is no longer cached (`reload.ts`, `module-run.ts`). The file's own requires go to `require.ts`.
 */
import { RelmodError, codeOf } from '../common/errors';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { options } from '../common/options';
import { now } from '../common/time';
import { filesThatThrew } from '../files/call-stack';
import { beginCheck } from '../files/change-source';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Instance, childrenOf } from '../graph/instance';
import { failuresUnder, firstOfImportCycle, planCleanup } from '../graph/plan';
import { reachable } from '../graph/walk';
import { cached } from '../loader/cache';
import { cacheExports, looksLikeEsm } from '../loader/esm';
import { loadFile, withSpecGlobals } from '../loader/handle-load';
import { assertNotData, explainLoadError, needsAwait } from '../loader/load-errors';
import { cachedInstance } from './adopt';
import { type Refreshed, evictStale } from './check';
import { discardReplaced } from './discard';
import { EdgeKey, addRequireEdge, markBehindHandle } from './edges';
import { dropPlaceholders, importEsm } from './esm-load';
import { BLOCKER_TEXT } from './events';
import { evictModules } from './evict';
import { recordMissedImports } from './imports';
import { assertEverLoaded, canEvict, instancesInUse, pinReason } from './instances';
import { beginRun } from './module-run';
import { currentReaders } from './readers';
import { runReload } from './reload';
import { CheckSchedule } from './schedule';
import { activate } from './start';
import { type FileRecord, fileRecord, loadedByPackages } from './state';
import { awaitUnloads } from './unload';
import { loadsAsEsm } from './versions';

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

  /**
   * The exports that a fresh process would get now. If another module is loading, it becomes a dependent of this one,
   * unless all that it gets is a handle, which cannot go stale.
   */
  exports({ isForHandle = false } = {}): unknown {
    const { file, record, current } = this;
    const isDue = this.schedule.isDue();
    // The quick way: no check is due, and no loading module needs an edge.
    if (current?.state === 'live' && !isDue && currentReaders().length === 0) return current.module?.exports;
    // A package or an ignored file is left to Node.
    if (current?.state !== 'live' && !isTracked(file)) return withSpecGlobals(file, () => loadFile(file));
    const dependOn = (used: Instance): void => {
      for (const reader of currentReaders()) addRequireEdge(reader, EdgeKey.handle(file), used, file);
    };
    try {
      if (isDue) this.evictIfStale();
      const instance = this.load();
      const exports: unknown = instance.module?.exports;
      if (!isForHandle || Object(exports) !== exports) dependOn(instance); // A primitive has no handle.
      return exports;
    } catch (error) {
      if (record.last) dependOn(record.last); // A module that catches the error must run again after the fix.
      throw error;
    }
  }

  /** Evicts whatever is stale in this file and its dependencies, and returns the changed files. Runs no module. */
  evictIfStale(): string[] {
    beginCheck();
    recordMissedImports();
    // Other code may have taken the file's instances out of the cache, or put another file's module in their place.
    const current = cachedInstance(this.file);
    const roots = current && current.file !== this.file ? [current] : this.record.instances;
    return evictStale(loadedByPackages.size === 0 ? roots : [...roots, ...loadedByPackages]).changed;
  }

  /** Runs the unload hooks that `load` would run. Returns a promise if any of them is asynchronous. */
  unloadStale(): Promise<void> | undefined {
    if (this.record.nextRunIsReload && !cached(this.file)) discardReplaced(this.record, this.record.beginReload());
    return awaitUnloads();
  }

  /** The loaded instance, after loading the file if there is none. Does not check for changes. */
  load(): Instance {
    const instance = this.loadedInstance() ?? this.runAnew();
    instance.usedExternally = true;
    markBehindHandle(instance);
    this.current = instance;
    if (!recordMissedImports()) return instance;
    // ES modules that bypassed the import hook may be stale. They can only be checked now that they have been found.
    this.evictIfStale();
    return this.load();
  }

  /** Checks and loads the file. Unlike `load`, it supports top-level await, for which it uses `import()`. */
  async loadAsync(): Promise<Instance> {
    const { record } = this;
    while (record.pendingImport) await record.pendingImport.catch(() => undefined);
    this.evictIfStale();
    // Both the attempt below and the import change this flag.
    const isReload = record.nextRunIsReload;
    try {
      return this.load();
    } catch (error) {
      const needsImport = ['RELMOD_NEEDS_AWAIT', 'ERR_REQUIRE_ESM'].includes(codeOf(error) as string);
      if (!needsImport || !looksLikeEsm(record.file)) throw error;
    }
    record.pendingImport = importAndCache(record, isReload).finally(() => (record.pendingImport = undefined));
    await record.pendingImport;
    return this.load();
  }

  /** Runs the file again even if it is unchanged. With `deep`, its dependencies run again too. */
  reload(deep: boolean): void {
    const { record } = this;
    assertEverLoaded(record);
    this.assertReloadable();
    // Collect these before the check, which may remove the edges that lead to them.
    const targets = deep ? reachable(record.instances, childrenOf, canEvict) : record.instances;
    this.evictIfStale();
    evictModules([...targets]);
    record.nextRunIsReload = true;
    this.load();
  }

  protected loadedInstance(): Instance | undefined {
    const { file, last } = this.record;
    // A module that deletes its own cache entry is still loaded. Running it at every access would reset its state.
    return cachedInstance(file) ?? (last?.uncached && last.state === 'live' ? last : undefined);
  }

  private runAnew(): Instance {
    const { record } = this;
    if (record.esmInstance?.state === 'evicted') record.cycleEntry ??= firstOfImportCycle(record.esmInstance);
    if (record.cycleEntry === undefined) return runFile(record);
    const first = fileRecord(record.cycleEntry);
    const mustRunToo = first.nextRunIsReload && !first.runAsMain && !cached(first.file);
    return mustRunToo ? this.runThroughCycle(first) : runFile(record);
  }

  /** Many cycles only work when a certain member loads first, so this starts from the member that did last time. */
  private runThroughCycle(first: FileRecord): Instance {
    const { record } = this;
    const previous = record.last;
    // The file's own error, from a run in the right order. A run in the wrong order may throw a misleading one.
    let ownError: unknown;
    try {
      runFile(first);
    } catch (error) {
      const failedToRequire = record.last !== previous && record.last?.state === 'failed';
      if (failedToRequire || filesThatThrew(error).includes(record.file)) ownError = error;
    }
    if (options.check !== 'manual') this.evictIfStale();
    try {
      // The edit may have removed the cycle, or changed the order that it needs.
      return this.loadedInstance() ?? runFile(record);
    } catch (error) {
      throw ownError ?? error;
    }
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
    const instance = esmInstance && pinReason(esmInstance) ? esmInstance : this.loadedInstance();
    if (!instance || canEvict(instance)) return;
    const reason = pinReason(instance);
    refuse(reason ? BLOCKER_TEXT[reason] : 'is still loading', 'Restart to run it again.');
  }
}

export const liveModule: (file: string) => LiveModule = memoize((file) => new LiveModule(file));

/** Checks every tracked module, and evicts the stale ones. Nothing runs until it is next asked for. */
export function refresh(): Refreshed {
  activate();
  const { changed, evicted } = checkAll();
  return { changed: changed.sort(), evicted: evicted.sort() };
}

export function checkAll(): Refreshed {
  beginCheck();
  recordMissedImports();
  return evictStale(instancesInUse());
}

function runFile(record: FileRecord): Instance {
  if (record.pendingImport) throw needsAwait(record.file);
  assertNotData(record.file);
  const nodeLoad = (): unknown => (record.runAsMain ? record.runAsMain() : loadFile(record.file));
  const run = (): unknown => beginRun(record, { behindHandle: true }).perform(nodeLoad);
  try {
    runReload(record, () => withSpecGlobals(record.file, run));
    return record.last as Instance;
  } catch (error) {
    const root = record.last as Instance;
    const innermost = failuresUnder(root).at(-1)?.file;
    recordMissedImports();
    evictModules(unusableAfter(error, root));
    throw explainLoadError(record.file, error, innermost);
  }
}

/** Imports the file, then puts its exports in `require.cache` as if `require` had loaded it. */
async function importAndCache(record: FileRecord, isReload: boolean): Promise<void> {
  const startedAt = now();
  try {
    const { exports } = await importEsm(record);
    record.nextRunIsReload = isReload;
    const addToCache = (): void => {
      const run = beginRun(record, { behindHandle: true });
      if (!cached(record.file)) cacheExports(record.file, exports);
      run.finish(true, exports);
    };
    runReload(record, addToCache, startedAt);
  } catch (error) {
    // Node remembers the error for these URLs, even if its cause was not in the files. New versions get new URLs.
    const root = record.esmInstance;
    if (root && !root.pinned) evictModules([root, ...unusableAfter(error, root)]);
    record.nextRunIsReload = isReload;
    throw error;
  }
}

/** The modules that the failed load of `root` has left in a state that the next load must not find. */
function unusableAfter(error: unknown, root: Instance): Instance[] {
  return [...planCleanup(root, filesThatThrew(error).at(-1)), ...dropPlaceholders()];
}
