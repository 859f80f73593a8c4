/**
 * The state that the engine's files share.
 *
 * - A `FileRecord` describes one file, and lasts as long as the process.
 * - An `Instance` (`graph/instance.ts`) is one run of a file. Instances and their edges form the module graph.
 * - `require.cache` decides which instance of a file is current. mocha, proxyquire and users write to it too, so each
 *   check compares the instances with it.
 */
import { memoize } from '../common/memoize';
import type { Input, InputValue } from '../files/input';
import type { Instance } from '../graph/instance';
import type { ImportHook } from '../loader/esm';

export class FileRecord {
  readonly file: string;
  /** The instances of this file that are still in the graph, oldest first. Usually there is one. */
  instances: readonly Instance[] = [];
  /** The instance from the latest run, whether it succeeded or threw. */
  last: Instance | undefined = undefined;
  /** The engine evicted this file, so its next run is a reload and not a first load. */
  nextRunIsReload = false;
  /** Left by a reload of this file that failed or has not finished, for the next one to continue from. */
  pendingReload: PendingReload | undefined = undefined;
  /** If the last instance that loaded was in a cycle, the member of the cycle that was loaded first. */
  cycleEntry: string | undefined = undefined;
  /** The ES module loader's latest instance of this file, which may have been evicted. Set once it has been imported. */
  esmInstance: Instance | undefined = undefined;
  /** `require` returned an ES module namespace for this file, which shows that nothing compiles it to CommonJS. */
  gaveNamespace = false;
  /** The `import()` of this file that `relmod.load` is waiting for. */
  pendingImport: Promise<void> | undefined = undefined;
  /** Set on an entry that is reloaded in place: runs the file again as the main script. */
  runAsMain: (() => unknown) | undefined = undefined;

  constructor(file: string) {
    this.file = file;
  }

  /** The instance that an `import` of this file would get now, if it would not need a new one. */
  get currentEsmInstance(): Instance | undefined {
    const instance = this.esmInstance;
    return instance?.state === 'live' && !instance.setAside ? instance : undefined;
  }

  beginReload(): PendingReload {
    return (this.pendingReload ??= new PendingReload());
  }
}

/** The record for a file, by its real absolute path. */
export const fileRecord = memoize((file) => new FileRecord(file));

/** What a reload collects, over any number of attempts, and uses once it has succeeded. */
export class PendingReload {
  readonly changedFiles = new Set<string>();
  /** Unchanged modules that the old code required while loading. They are unloaded if nothing needs them afterwards. */
  readonly oldDependencies = new Set<Instance>();
  /** The oldest `module` object of each replaced file. Unchanged modules may still have it as their `parent`. */
  readonly oldModules = new Map<string, NodeJS.Module>();
  /** Requires of stale files that the old code made while loading. If that code is unchanged, it should repeat them. */
  readonly expectedRequires: { parent: string; content: InputValue; key: string; child: string }[] = [];
  /** The instances that have started, in order. */
  ran: Instance[] = [];
  /** The errors that the current attempt has thrown, including those that a parent caught. */
  readonly errors = new Set<unknown>();
  /** The last retry with an unchanged module that threw, if it did not help. It is repeated only once an input changes. */
  failedRetry: { suspect: Instance; inputs: [Input, InputValue][]; error: unknown } | undefined;
}

export const engine = {
  /** The program has asked for live code. Until then the engine only records, and never changes what `require` does. */
  active: false,
  /** The reload whose modules are running now. */
  reload: undefined as PendingReload | undefined,
};

/** The stack of instances whose top-level code is running, innermost last. */
export const loading: Instance[] = [];
/** Modules that were already loading when relmod was required, such as the one that required it. */
export const loadingBeforeStart: Instance[] = [];
/** Instances that a package required while it loaded. No edge leads to them, so every check starts from them too. */
export const loadedByPackages = new Set<Instance>();
/** The instance behind each `module` object. */
export const instanceByModule = new WeakMap<NodeJS.Module, Instance>();

export const esm = {
  /** The engine's handler for `import`. It is registered with Node only when needed, because it slows every load. */
  hook: undefined as ImportHook | undefined,
  /** Some tracked file uses `import` or `export`. */
  hookNeeded: false,
  hookInstalled: false,
  /** The ES modules that a `require` or `relmod.load` is loading, each with its file's `ctime` from before Node read it. */
  importing: new Map<Instance, number>(),
  /** How many stack traces `noticePlainImport` has taken since the last ES module was imported. */
  stackTracesSinceImport: 0,
  /** The reloads that are waiting for an `import()`. New ES modules belong to the last one. */
  awaitedReloads: [] as PendingReload[],
  /** Instances whose imports may have bypassed the hook, and so must be looked for in the source text. */
  withMissedImports: new Set<Instance>(),
};
