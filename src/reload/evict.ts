/**
 * Evicting an instance takes it out of `require.cache`, so that the file runs again when it is next needed. The instance
 * stays in the graph, and its timers and servers keep running, until that run replaces it.
 */
import { displayPath, trace } from '../common/messages';
import { fileStamp, kindOnDisk } from '../files/stamp';
import { type Instance, type PinReason, childrenOf, inUse } from '../graph/instance';
import { type Plan, planEviction } from '../graph/plan';
import { reachable } from '../graph/walk';
import { cached, forgetPathsTo, removeChild, uncache } from '../loader/cache';
import { discard } from './discard';
import { EdgeKey } from './edges';
import { reportRestart } from './events';
import { canEvict, isMain, pinReason } from './instances';
import { fileRecord } from './state';
import { runUnloads } from './unload';

/**
 * Evicts `stale` and their dependents, except those that are pinned, loading or in `spared`, and reports each change that
 * needs a restart. Returns the evicted instances, without those that had thrown.
 */
export function evictModules(stale: readonly Instance[], spared?: ReadonlySet<Instance>): Instance[] {
  const plan = planEviction(stale, canEvict);
  const instances = spared?.size
    ? planEviction(stale, (each) => canEvict(each) && !spared.has(each)).evict
    : plan.evict;
  const loaded = [...instances].filter((instance) => instance.state === 'live');
  if (trace) traceEviction([...instances], stale);
  for (const instance of instances) {
    for (const user of instance.dependents) if (instances.has(user)) user.changedFiles ??= instance.changedFiles;
  }
  evict(instances);
  reportRestarts(plan, stale);
  return loaded;
}

/** Evicts exactly these instances, and not their dependents. */
export function evict(instances: ReadonlySet<Instance>): void {
  const toEvict = [...instances].filter(inUse);
  for (const { file, module } of toEvict) uncache(file, module);
  for (const instance of toEvict) {
    const { file, module } = instance;
    if (!cached(file)) {
      fileRecord(file).nextRunIsReload = true;
      // A run that threw may not have got as far as closing its cycle.
      if (!instance.isEsm && instance.state === 'live') fileRecord(file).cycleEntry = instance.cycleEntry;
    }
    instance.markDirty();
    instance.state = 'evicted';
    if (fileStamp(file).value === undefined) forgetPathsTo(file);
    if (!module) continue;
    // The `module.children` of a parent that stays would keep the old code in memory.
    for (const parent of instance.dependents) if (!instances.has(parent)) removeChild(parent.module, module);
    for (const parent of instance.untrackedParents ?? []) removeChild(parent, module);
  }
  // No new run is coming to replace an instance if another one is in the cache, or if it was deleted and has no dependent.
  const isGone = ({ file, dependents }: Instance): boolean => dependents.size === 0 && !kindOnDisk(file);
  discard(new Set(toEvict.filter((instance) => cached(instance.file) || isGone(instance))));
  runUnloads();
}

/** Reports the changes in `plan` that reach a module which cannot be loaded again. */
function reportRestarts(plan: Plan, stale: readonly Instance[]): void {
  const report = ({ changedFiles = [] }: Instance, blocker: string, kind: PinReason | 'package'): void => {
    for (const file of changedFiles) reportRestart(file, blocker, kind);
  };
  for (const blocker of plan.blocked) {
    const kind = pinReason(blocker);
    if (!kind) continue;
    if (stale.includes(blocker)) report(blocker, blocker.file, kind);
    // The main script keeps what it got from a plain `require`. That is only worth a report if a handle depends on it.
    if (isMain(blocker) && !blocker.behindHandle) continue;
    for (const source of reachable([blocker], childrenOf, (child) => plan.evict.has(child))) {
      if (source !== blocker) report(source, blocker.file, kind);
    }
  }
  for (const instance of plan.evict) {
    if (instance.loadedByPackage) report(instance, instance.loadedByPackage, 'package');
  }
}

/** Prints one line for each module that is about to be evicted, with the change or the edge that is the reason. */
function traceEviction(instances: readonly Instance[], stale: readonly Instance[]): void {
  for (const [index, instance] of instances.entries()) {
    const causes = stale.includes(instance) ? [] : instances.slice(0, index);
    const [key = '', edge] = [...instance.edges].find(([, { child }]) => causes.includes(child)) ?? [];
    const link = key.startsWith('\0') ? key.replaceAll('\0', '') : `require('${key}')`;
    const changed = [...new Set(instance.changedFiles)].map(displayPath);
    let reason = changed.length > 0 ? `${changed.join(', ')} changed` : 'on request';
    if (key === EdgeKey.otherLoader) reason = 'both require and import loaded it, and the other one is stale';
    else if (edge) reason = `it depends on ${displayPath(edge.child.file)} through ${link}`;
    trace?.(`evict ${displayPath(instance.file)}: ${reason}`);
  }
}
