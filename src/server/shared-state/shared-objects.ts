/**
 * Tracks what modules write, while they load, into objects that they share: other modules' exports, and globals. Before
 * a module runs again its writes are undone. Comparing the object before and after the reload then shows whether the new
 * run wrote something else, in which case unchanged modules may hold a copy of the old data.
 */
import { displayPath } from '../../common/messages';
import { isReplaced } from '../../effects/owner';
import { isObject } from '../../handles/registry';
import type { Instance } from '../../reload';
import {
  type Entries,
  type Snapshot,
  Variables,
  changedKeys,
  compareSnapshots,
  entriesOf,
  isClassInstance,
  restoreEntry,
  takeSnapshot,
} from './snapshot';

/** A module is watched for writes to what it required, and to this many objects that those modules used in turn. */
const MAX_INDIRECT = 30;

interface SharedObject {
  root: object;
  /** How to refer to it in a message: `config.js`, or `the global config`. */
  name: string;
  /** The module that created the object. A package's exports have none. */
  creator: Instance | undefined;
  /** The modules that obtained the object while loading, and so may have copied from it. */
  readers: Set<Instance>;
  /** The object's data when it was last looked at. */
  snapshot: Snapshot;
  /** Its data before the reload that is under way. Kept through a broken edit. */
  beforeReload?: Snapshot;
  /** A write could not be undone, because another one came after it. Only a new object will be right. */
  undoFailed?: boolean;
}

interface Write {
  writer: Instance;
  shared: SharedObject;
  container: object;
  before: Entries;
  after: Entries;
}

/** Stale data that a reload has left behind. It is fixed by running `instances` again, or else by a restart. */
export interface Outdated {
  instances: Instance[];
  why: string;
}

const sharedObjects = new Map<object, SharedObject>();
/** For each module, the objects that it may have written to while it loaded. */
const usedBy = new WeakMap<Instance, Set<SharedObject>>();
let writes: Write[] = [];
/** For each module, the files whose code changed its state in a way that cannot be undone. */
const setUpBy = new WeakMap<Instance, Set<string>>();
/** For each module, the view of its top-level variables. */
const variablesOf = new WeakMap<Instance, SharedObject>();

export const wasSetUpBy = (instance: Instance, file: string): boolean => setUpBy.get(instance)?.has(file) ?? false;

/** The objects that hold a module's data: its exports, and the view of its top-level variables. */
export function dataOf(instance: Instance): object[] {
  const roots: unknown[] = [instance.module?.exports, variablesOf.get(instance)?.root];
  return roots.filter(isObject);
}

/** Call when `creator` has loaded. `read` returns its top-level variables. */
export function recordVariables(creator: Instance, read: () => Record<string, unknown>): void {
  // A variable that holds another module's exports is watched as that module's.
  const root = new Variables(
    () => new Map(Object.entries(read()).filter(([, value]) => !belongsToAnotherModule(value, creator))),
  );
  const shared = { root, name: displayPath(creator.file), creator, readers: new Set<Instance>(), snapshot: new Map() };
  sharedObjects.set(root, shared);
  variablesOf.set(creator, shared);
}

function belongsToAnotherModule(value: unknown, creator: Instance): boolean {
  const shared = sharedObjects.get(value as object);
  return shared !== undefined && shared.creator !== creator;
}

/** Call when `reader`, which is loading, obtains `value` from a `require` or a global. */
export function recordUse(reader: Instance, value: unknown, name: string, creator: Instance | undefined): void {
  if (!isObject(value) || reader === creator) return;
  const shared = sharedObjects.get(value) ?? { root: value, name, creator, readers: new Set(), snapshot: new Map() };
  sharedObjects.set(value, shared);
  shared.readers.add(reader);
  const used = usedBy.get(reader) ?? new Set();
  usedBy.set(reader, used);
  const indirect = [...((creator && usedBy.get(creator)) ?? [])].filter((other) => other.creator);
  for (const each of [
    shared,
    creator && variablesOf.get(creator),
    ...indirect.slice(0, Math.max(0, MAX_INDIRECT - used.size)),
  ]) {
    if (!each || used.has(each)) continue;
    used.add(each);
    each.snapshot = takeSnapshot(each.root);
  }
}

/** Records the changes to the objects that `user` has obtained as its own writes, or with `ignore` as nobody's. */
export function recordWrites(user: Instance, { ignore = false } = {}): void {
  // By container, since one that is exported and also held in a private variable is seen twice.
  const found = new Map<object, Write>();
  for (const shared of usedBy.get(user) ?? []) {
    let changed = false;
    for (const [container, before] of shared.snapshot) {
      const after = entriesOf(container);
      if (changedKeys(before, after).length === 0) continue;
      changed = true;
      if (!found.has(container)) found.set(container, { writer: user, shared, container, before, after });
    }
    if (changed) shared.snapshot = takeSnapshot(shared.root);
  }
  if (ignore) return;
  // Undoing only a part, such as `exports.ready` but not a private `started`, would leave the module inconsistent.
  const notUndone = new Set([...found.values()].filter(cannotBeUndone).map(({ shared }) => shared.creator));
  for (const write of found.values()) {
    const { creator } = write.shared;
    // A package, and a module that uses `module.relmod`, manage their own state.
    if (!creator || creator.usesLifecycle) continue;
    if (!notUndone.has(creator)) writes.push(write);
    else setUpBy.set(creator, (setUpBy.get(creator) ?? new Set<string>()).add(user.file));
  }
}

/** A variable cannot be set from outside, and removing a client would make the app open a second one. */
function cannotBeUndone({ container, before, after }: Write): boolean {
  return container instanceof Variables || changedKeys(before, after).some((key) => isClassInstance(after.get(key)));
}

/**
 * Call when the entry's top-level code has ended, and call the result when the app listens. It finds the objects that the
 * new code added to after an `await`. Those writes are not undone, so the old run's entries are still there.
 */
export function watchLateWrites(): () => Outdated[] {
  const watched = [...sharedObjects.values()].filter(
    ({ beforeReload, creator }) => beforeReload && creator && !creator.usesLifecycle,
  );
  const snapshots = watched.map(({ snapshot }) => snapshot);
  return () =>
    watched.flatMap(({ root, name, creator }, index) => {
      const before = snapshots[index];
      if (!before?.size || !creator || isReplaced(creator)) return [];
      const differences = compareSnapshots(root, before, takeSnapshot(root));
      return differences.has('grew') || differences.has('added')
        ? { instances: [creator], why: `${name} was written to` }
        : [];
    });
}

/** Drops all references to replaced modules and their values, which would keep the old code alive. */
export function releaseSharedObjects(): void {
  for (const shared of sharedObjects.values()) {
    for (const reader of shared.readers) if (isReplaced(reader)) shared.readers.delete(reader);
    shared.snapshot = new Map();
    if (!shared.creator || !isReplaced(shared.creator)) continue;
    sharedObjects.delete(shared.root);
    Object.assign(shared, { root: {}, beforeReload: undefined });
  }
  writes = writes.filter(({ shared }) => sharedObjects.has(shared.root));
}

/**
 * Undoes the writes of replaced modules. Call before a run of the entry, and call the result as soon as its top-level
 * code has ended, before a timer or a request can write to the objects too.
 */
export function undoWrites(): (failed: boolean) => Outdated[] {
  releaseSharedObjects();
  const watched = [...sharedObjects.values()];
  const keptReaders = new Set(watched.filter(({ readers }) => readers.size > 0));
  for (const shared of watched) shared.beforeReload ??= takeSnapshot(shared.root);
  const undone = writes.filter(({ writer }) => isReplaced(writer));
  writes = writes.filter(({ writer }) => !isReplaced(writer));
  for (const write of undone.toReversed()) {
    // A request that overwrites a key makes the old value irrelevant. A module's write may be undone later, and bring it back.
    const isInTheWay = (): boolean => Array.isArray(write.container) || writes.some((other) => overlap(other, write));
    if (!switchEntries(write, write.after, write.before) && isInTheWay()) write.shared.undoFailed = true;
  }

  return (failed) => {
    if (failed) {
      // Unchanged modules keep running while the edit is broken, so they need the old values back.
      for (const write of undone) switchEntries(write, write.before, write.after);
      writes.unshift(...undone);
      return [];
    }
    return watched.flatMap((shared) => findOutdated(shared, keptReaders.has(shared)) ?? []);
  };
}

/**
 * Changes the entries that `write` touched from their values in `from` to those in `to`. Returns false if some were
 * left alone because they have changed since.
 */
function switchEntries({ container }: Write, from: Entries, to: Entries): boolean {
  const changedSince = changedKeys(from, entriesOf(container));
  if (Array.isArray(container) && changedSince.length > 0) return false;
  const keys = changedKeys(from, to);
  for (const key of keys) if (!changedSince.includes(key)) restoreEntry(container, key, to);
  return !keys.some((key) => changedSince.includes(key));
}

function overlap(a: Write, b: Write): boolean {
  const keys = a.container === b.container ? changedKeys(b.before, b.after) : [];
  return keys.length > 0 && changedKeys(a.before, a.after).some((key) => keys.includes(key));
}

function findOutdated(shared: SharedObject, hasKeptReaders: boolean): Outdated | undefined {
  const { root, name, creator, beforeReload } = shared;
  const { undoFailed } = shared;
  shared.beforeReload = shared.undoFailed = undefined;
  if (!beforeReload || (creator && isReplaced(creator))) return undefined;
  const differences = compareSnapshots(root, beforeReload, takeSnapshot(root));
  const why = creator ? `${name} was written to` : `the data in ${name} is not what it was`;
  // Old entries may be left, or the object may no longer agree with its creator's private variables.
  const needsReset =
    undoFailed || differences.has('lost') || differences.has('grew') || (creator && differences.has('added'));
  if (needsReset && !creator?.usesLifecycle) return { instances: creator ? [creator] : [], why };
  if (differences.size === 0 || !hasKeptReaders) return undefined;
  return { instances: [...shared.readers].filter((reader) => !isReplaced(reader)), why };
}
