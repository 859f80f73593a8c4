/** Discarding an instance is unloading it (stopping its timers and servers), and removing it from the graph. */
import { fileStamp } from '../files/stamp';
import { type Instance, childrenOf, dependentsOf } from '../graph/instance';
import { dependentsFirst, reachable } from '../graph/walk';
import { canEvict, contentOf, isDisplaced, removeInstance } from './instances';
import { type FileRecord, type PendingReload, fileRecord } from './state';
import { needsUnload, scheduleUnload } from './unload';

const isEvicted = (instance: Instance): boolean => instance.state === 'evicted';

/** Queues the unloading of `instances`, dependents first, and removes them from the graph. */
export function discard(instances: ReadonlySet<Instance>): void {
  if ([...instances].some(needsUnload)) scheduleUnload(dependentsFirst(instances, childrenOf));
  for (const instance of instances) removeInstance(instance);
}

/**
 * Discards the old instances of a file that is about to run again. Their evicted dependencies will be replaced during
 * that run, so they are discarded now too. That way every module is unloaded before the ones it depends on.
 */
export function discardReplaced(record: FileRecord, reload: PendingReload | undefined): void {
  if (record.instances.length === 0) return;
  const replaced = new Set(record.instances.filter(isEvicted));
  // This loop also visits the instances that it adds.
  for (const instance of replaced) {
    if (reload) rememberReplaced(instance, reload);
    for (const { child, eager } of instance.edges.values()) {
      if (!isEvicted(child) || replaced.has(child)) continue;
      // A lazy `require` is not repeated during the run, so its module is left running if anything else uses it.
      if (eager || [...child.dependents].every((user) => replaced.has(user))) replaced.add(child);
    }
  }
  discard(new Set([...replaced, ...record.instances.filter(isLeftover).flatMap(unusedLeftovers)]));
}

/** Saves what `reload` needs to know about `instance`, which is about to lose its edges. */
function rememberReplaced(instance: Instance, reload: PendingReload): void {
  const { file, module, isEsm } = instance;
  for (const changed of instance.changedFiles ?? []) reload.changedFiles.add(changed);
  // No check visits an evicted instance, so a later edit to its file has not been noted.
  if (fileStamp(file).read() !== contentOf(instance)) reload.changedFiles.add(file);
  if (module && !isEsm && !reload.oldModules.has(file)) reload.oldModules.set(file, module);
  for (const [key, { child, eager }] of instance.edges) {
    if (!eager) continue;
    if (child.inUse) {
      reload.oldDependencies.add(child);
    } else if (!isEsm && !child.isEsm && !child.loadedByPackage) {
      reload.expectedRequires.push({ parent: file, content: contentOf(instance), key, child: child.file });
    }
  }
}

/**
 * A run that threw, or an extra copy that someone loaded by deleting the cache entry, as proxyquire does. These may
 * never be evicted, and would then pile up.
 */
function isLeftover(instance: Instance): boolean {
  if (instance.state === 'failed') return true;
  // A mocking library may be about to put the oldest instance back in the cache.
  if (instance.isEsm || instance === fileRecord(instance.file).instances[0]) return false;
  return (instance.uncached || isDisplaced(instance)) && canEvict(instance) && !needsUnload(instance);
}

/** Returns `leftover` and its dependents if all of them are leftovers. Otherwise it is still in use, so returns none. */
function unusedLeftovers(leftover: Instance): Instance[] {
  const users = [...reachable([leftover], dependentsOf, isLeftover)];
  return users.every((user) => [...user.dependents].every(isLeftover)) ? users : [];
}
