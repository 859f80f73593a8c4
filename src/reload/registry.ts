/**
 * The engine's state.
 *
 * - A `Slot` is a file, for the life of the process. An `Instance` is one run of it.
 * - `require.cache` says which instance is current. Others write to it too, so we ask it and keep no copy.
 * - `loading` is the stack of instances whose top-level code is running.
 */
import { type Value, interned } from '../files/fact';
import { Instance } from '../graph/instance';
import { cached } from '../loader/cache';
import { mainFile, mainModule } from '../loader/node';

export class Slot {
  readonly file: string;
  /** Its instances that are not gone. Usually one. */
  instances: readonly Instance[] = [];
  /** The outcome of its last run, good or bad. */
  last: Instance | undefined = undefined;
  /** What its handle gave at the last access. */
  current: Instance | undefined = undefined;
  /** When its handle last looked at the disk; see `pace.ts`. */
  lookedAt = NaN;
  /** The content of its last good run. */
  lastGood: Value = undefined;
  /** We evicted it, so its next run is a reload. */
  evicted = false;
  /** The file through which its cycle was entered last time. */
  cycleEntry: string | undefined = undefined;
  /** The ES loader's latest copy of it. */
  imported: Instance | undefined = undefined;
  /** The highest version that a copy has had, or -1. */
  version = -1;
  /** `require` has given an ES module's namespace for it, so no compiler turns it into CommonJS. */
  gaveNamespace = false;
  /** The `import()` of it that `load` is waiting for. */
  awaiting: Promise<void> | undefined = undefined;
  /** Set by the command on the entry: it is the main script, and this is how to run it again. */
  runAsMain: (() => unknown) | undefined = undefined;

  constructor(file: string) {
    this.file = file;
  }
}

export const slotFor = interned((file) => new Slot(file));

export const engine = {
  /** The program has asked for something live. Until then we only watch, and change nothing. */
  active: false,
  /** The hook for `import` is in; see `import-hook.ts`. */
  hooksImports: false,
};

export const loading: Instance[] = [];
/** Modules that were already running when relmod loaded, such as the one that required it. */
export const earlyLoading: Instance[] = [];

/** Copies of ES modules that are being linked or evaluated. Node does not say which of them is running. */
export const importing: Instance[] = [];

/** Instances that a package required while it loaded. */
export const heldByPackages = new Set<Instance>();

const byModule = new WeakMap<NodeJS.Module, Instance>();

export function createInstance(slot: Slot): Instance {
  const instance = new Instance(slot.file);
  // Whoever put a second instance in the cache has displaced the first.
  for (const other of slot.instances) other.doubt();
  slot.instances = slot.instances.concat(instance);
  return instance;
}

/** With `forget`, its module is a stranger again, and not one that we evicted. */
export function removeInstance(instance: Instance, { forget = false } = {}): void {
  const slot = slotFor(instance.file);
  if (forget && instance.module) byModule.delete(instance.module);
  slot.instances = slot.instances.filter((other) => other !== instance);
  heldByPackages.delete(instance);
  instance.detach();
}

export function bind(instance: Instance, entry: NodeJS.Module): void {
  instance.module = entry;
  byModule.set(entry, instance);
}

/** Node makes the module object out of our sight, so a running instance is bound when its module is first seen. */
export function boundInstance(entry: NodeJS.Module): Instance | undefined {
  const top = loading.at(-1);
  if (top && !top.module && top.file === entry.filename) {
    const running = cached(top.file) ?? entry;
    if (!byModule.has(running)) bind(top, running);
  }
  return byModule.get(entry);
}

export function instancesInUse(): Instance[] {
  return [...slotFor.all.values()].flatMap((slot) => slot.instances.filter((instance) => instance.inUse));
}

export function isLoading(instance: Instance): boolean {
  return instance.state === 'live' && (!instance.module || instance.module.loaded === false);
}

export function isMain(instance: Instance): boolean {
  const main = instance.isCopy
    ? instance.file === mainFile()
    : instance.module !== undefined && instance.module === mainModule();
  return main && !slotFor(instance.file).runAsMain;
}

/** Someone else has deleted or replaced its cache entry. */
export function isDisplaced(instance: Instance): boolean {
  return (
    cached(instance.file) !== instance.module &&
    instance.state === 'live' &&
    !instance.uncached &&
    !instance.aside &&
    !isLoading(instance)
  );
}

/** Why it can never be evicted, as the end of a sentence about its file. */
export function fixedReason(instance: Instance): string | undefined {
  if (instance.state !== 'live') return undefined;
  return instance.fixed ?? (isMain(instance) ? 'is the main script' : undefined);
}

export function canEvict(instance: Instance): boolean {
  return !isLoading(instance) && fixedReason(instance) === undefined;
}
