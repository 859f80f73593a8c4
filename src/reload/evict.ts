/** Eviction takes an instance out of the cache. It keeps running until it is replaced or unused; then it is unloaded. */
import type { Fact, Value } from '../files/fact';
import { fileStamp } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { childrenOf, dependentsOf, planOrphans } from '../graph/plan';
import { dependentsFirst, reach } from '../graph/walk';
import { cached, disown, uncache } from '../loader/cache';
import { forgetPathsTo } from '../loader/locate';
import { type Slot, canEvict, isDisplaced, removeInstance, slotFor } from './registry';
import { needsUnload, runUnloads, scheduleUnload } from './unload';

/** What replaced instances leave for the reload to settle, once it has succeeded. */
export class Legacy {
  readonly changed = new Set<string>();
  /** Kept modules that the old code required as it loaded. The new code may have dropped them. */
  readonly needed = new Set<Instance>();
  /** By file, the oldest module object, which kept modules may still name as their `parent`. */
  readonly modules = new Map<string, NodeJS.Module>();
  /** New copies of ES modules. Those that a failed or awaited try linked belong to the reload that succeeds. */
  copies: Instance[] = [];
  /** The last wider try that did not help: whom it blamed, all that it saw of the disk, and the error to throw. */
  inVain: { blamed: Instance[]; beliefs: [Fact, Value][]; error: unknown } | undefined;
  /** The requires of stale files that the old code made as it loaded. The same code should make them again. */
  readonly expected: { parent: string; content: Value; key: string; child: string }[] = [];
}

const isEvicted = (instance: Instance): boolean => instance.state === 'evicted';

export function evict(instances: ReadonlySet<Instance>): void {
  const replaced = new Set<Instance>();
  for (const instance of instances) if (instance.inUse) uncache(instance.file, instance.module);
  for (const instance of instances) {
    if (!instance.inUse) continue;
    const slot = slotFor(instance.file);
    instance.doubt();
    instance.state = 'evicted';
    if (cached(instance.file)) {
      replaced.add(instance);
    } else {
      slot.evicted = true;
      if (!instance.isCopy) slot.cycleEntry = instance.cycleEntry;
    }
    if (fileStamp(instance.file).value === undefined) forgetPathsTo(instance.file);
    const entry = instance.module;
    if (!entry) continue;
    for (const parent of instance.dependents) if (!instances.has(parent)) disown(parent.module, entry);
    for (const parent of instance.outsiders ?? []) disown(parent, entry);
  }
  discard(replaced);
  runUnloads();
}

/** Queues the unloading of `instances`, dependents first, and takes them out of the graph. */
export function discard(instances: ReadonlySet<Instance>): void {
  if (instances.size === 0) return;
  if ([...instances].some(needsUnload)) {
    scheduleUnload(dependentsFirst(instances, childrenOf), () => reach(instances, dependentsOf));
  }
  for (const instance of instances) removeInstance(instance);
}

/**
 * Makes way for a new run of `slot`. What its old instance required as it loaded is about to be replaced too, and
 * goes now, so that every dependent is unloaded before what it depends on.
 */
export function retire(slot: Slot, legacy: Legacy | undefined): void {
  if (slot.instances.length === 0) return;
  const going = new Set(slot.instances.filter(isEvicted));
  for (const instance of going) {
    for (const { child, eager } of instance.edges.values()) {
      if (!isEvicted(child) || going.has(child)) continue;
      if (eager || [...child.dependents].every((user) => going.has(user))) going.add(child);
    }
  }
  if (legacy) for (const instance of going) bequest(instance, legacy);
  for (const instance of leftovers(slot)) going.add(instance);
  discard(going);
}

function bequest(instance: Instance, legacy: Legacy): void {
  for (const file of instance.changed ?? []) legacy.changed.add(file);
  if (instance.module && !instance.isCopy && !legacy.modules.has(instance.file))
    legacy.modules.set(instance.file, instance.module);
  const content = instance.beliefs.get(fileStamp(instance.file));
  for (const [key, { child, eager }] of instance.edges) {
    if (!eager) continue;
    if (child.inUse) legacy.needed.add(child);
    else if (!child.heldBy && !child.isCopy && !instance.isCopy)
      legacy.expected.push({ parent: instance.file, content, key, child: child.file });
  }
}

/** Failed runs, and instances that others made by deleting cache entries, that nothing current uses. */
function leftovers(slot: Slot): Instance[] {
  return slot.instances.filter(isSpare).flatMap((instance) => {
    const users = reach([instance], (user) => (isSpare(user) ? user.dependents : []));
    return [...users].every(isSpare) ? [...users] : [];
  });
}

/** A file's oldest instance is never spare: a mocking library may be about to put it back. */
function isSpare(instance: Instance): boolean {
  if (instance.state === 'failed') return true;
  if (instance.isCopy || instance === slotFor(instance.file).instances[0]) return false;
  return (instance.uncached || isDisplaced(instance)) && canEvict(instance) && !needsUnload(instance);
}

/** Unloads what a reload left with no user. A module with nothing to unload stays, and keeps its state. */
export function prune(dropped: readonly Instance[]): void {
  const orphans = planOrphans(dropped, (instance) => instance.wanted || !canEvict(instance));
  const going = reach([...orphans].filter(needsUnload), dependentsOf, (instance) => orphans.has(instance));
  evict(going);
  discard(going);
  runUnloads();
}
