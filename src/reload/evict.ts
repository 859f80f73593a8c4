/**
 * Evicting takes an instance out of `require.cache`, but its timers and servers keep running. Unloading stops those, and
 * happens later: when the file is about to run again, or when a reload leaves the instance unused. Discarding is unloading
 * and then removing from the graph, and pruning is discarding the dependencies that are no longer used.
 */
import { displayPath, trace } from '../common/messages';
import { fileStamp } from '../files/stamp';
import { type Instance, childrenOf, dependentsOf } from '../graph/instance';
import { planOrphans } from '../graph/plan';
import { dependentsFirst, reachable } from '../graph/walk';
import { cached, forgetPathsTo, removeChild, uncache } from '../loader/cache';
import { canEvict, contentOf, isDisplaced, removeInstance } from './instances';
import { type FileRecord, type PendingReload, fileRecord } from './state';
import { needsUnload, runUnloads, scheduleUnload } from './unload';

const isEvicted = (instance: Instance): boolean => instance.state === 'evicted';

/** Evicts exactly these instances. `evictWithDependents` is the usual way in. */
export function evict(instances: ReadonlySet<Instance>): void {
  const alreadyReplaced = new Set<Instance>();
  for (const instance of instances) if (instance.inUse) uncache(instance.file, instance.module);
  for (const instance of instances) {
    if (!instance.inUse) continue;
    const record = fileRecord(instance.file);
    instance.markDirty();
    instance.state = 'evicted';
    if (cached(instance.file)) {
      alreadyReplaced.add(instance);
    } else {
      record.evicted = true;
      if (!instance.isEsm) record.cycleEntry = instance.cycleEntry;
    }
    if (fileStamp(instance.file).value === undefined) forgetPathsTo(instance.file);
    const entry = instance.module;
    if (!entry) continue;
    for (const parent of instance.dependents) if (!instances.has(parent)) removeChild(parent.module, entry);
    for (const parent of instance.untrackedParents ?? []) removeChild(parent, entry);
  }
  discard(alreadyReplaced);
  runUnloads();
}

/** Queues the unloading of `instances`, dependents first, and removes them from the graph. */
function discard(instances: ReadonlySet<Instance>): void {
  if ([...instances].some(needsUnload)) scheduleUnload(dependentsFirst(instances, childrenOf));
  for (const instance of instances) removeInstance(instance);
}

/**
 * Discards the evicted instances of a file that is about to run again. Their evicted dependencies will be replaced
 * during that run, so they are discarded now too. That way every module is unloaded before the ones it depends on.
 */
export function discardReplaced(record: FileRecord, reload: PendingReload | undefined): void {
  if (record.instances.length === 0) return;
  const replaced = new Set(record.instances.filter(isEvicted));
  for (const instance of replaced) {
    for (const { child, eager } of instance.edges.values()) {
      if (!isEvicted(child) || replaced.has(child)) continue;
      if (eager || [...child.dependents].every((user) => replaced.has(user))) replaced.add(child);
    }
  }
  if (reload) for (const instance of replaced) rememberReplaced(instance, reload);
  for (const instance of unusedDuplicates(record)) replaced.add(instance);
  discard(replaced);
}

/** Saves what `reload` needs to know about `instance`, which is about to lose its edges. */
function rememberReplaced(instance: Instance, reload: PendingReload): void {
  const { file, module, isEsm } = instance;
  for (const changed of instance.changedFiles ?? []) reload.changedFiles.add(changed);
  if (module && !isEsm && !reload.oldModules.has(file)) reload.oldModules.set(file, module);
  for (const [key, { child, eager }] of instance.edges) {
    if (eager && child.inUse) reload.oldDependencies.add(child);
    else if (eager && !child.loadedByPackage && !child.isEsm && !isEsm) {
      reload.expectedRequires.push({ parent: file, content: contentOf(instance), key, child: child.file });
    }
  }
}

/** The file's failed or duplicate instances that no normal instance depends on, along with their dependents. */
function unusedDuplicates(record: FileRecord): Instance[] {
  return record.instances.filter(isFailedOrDuplicate).flatMap((instance) => {
    const users = [...reachable([instance], (user) => (isFailedOrDuplicate(user) ? user.dependents : []))];
    return users.every(isFailedOrDuplicate) ? users : [];
  });
}

/** A failed run, or a second instance that someone loaded by deleting the cache entry, as proxyquire does. */
function isFailedOrDuplicate(instance: Instance): boolean {
  if (instance.state === 'failed') return true;
  // A mocking library may be about to put the oldest instance back in the cache.
  if (instance.isEsm || instance === fileRecord(instance.file).instances[0]) return false;
  return (instance.uncached || isDisplaced(instance)) && canEvict(instance) && !needsUnload(instance);
}

/** Unloads those of `candidates` that nothing uses any more. A module with nothing to unload stays, with its state. */
export function prune(candidates: readonly Instance[]): void {
  const orphans = planOrphans(candidates, (instance) => instance.usedExternally || !canEvict(instance));
  const unused = reachable([...orphans].filter(needsUnload), dependentsOf, (instance) => orphans.has(instance));
  for (const { file } of unused) trace?.(`evict ${displayPath(file)}: nothing requires it any more`);
  evict(unused);
  discard(unused);
  runUnloads();
}
