/**
 * Evicting an instance takes it out of `require.cache`, so that the file runs again when it is next needed. The instance
 * stays in the graph, and its timers and servers keep running, until that run replaces it.
 */
import { displayPath, trace } from '../common/messages';
import { fileStamp } from '../files/stamp';
import { type PinReason, childrenOf, inUse } from '../graph/instance';
import type { Instance } from '../graph/instance';
import { type Plan, planEviction } from '../graph/plan';
import { reachable } from '../graph/walk';
import { cached, forgetPathsTo, removeChild, uncache } from '../loader/cache';
import { discard } from './discard';
import { EdgeKey, describeEdge } from './edges';
import { reportRestart } from './events';
import { canEvict, isMain, pinReason } from './instances';
import { fileRecord } from './state';
import { runUnloads } from './unload';

/** Evicts `instances` and their dependents, whether or not they changed. Pinned and loading modules stay. */
export function evictModules(instances: readonly Instance[]): Instance[] {
  return evictWithDependents(instances.filter(canEvict));
}

/**
 * Evicts `stale` and their dependents, except those in `keep`, and reports each change that needs a restart. Returns
 * the evicted instances, without those that had thrown.
 */
export function evictWithDependents(stale: readonly Instance[], keep?: ReadonlySet<Instance>): Instance[] {
  const plan = planEviction(stale, canEvict);
  const instances = keep?.size ? planEviction(stale, (each) => canEvict(each) && !keep.has(each)).evict : plan.evict;
  const loaded = [...instances].filter((instance) => instance.state === 'live');
  if (trace) explainEviction(instances, stale).forEach(trace);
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
      fileRecord(file).evicted = true;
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
  // If another instance of the file is in the cache, no new run is coming to replace the evicted one.
  discard(new Set(toEvict.filter(({ file }) => cached(file))));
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

/** One line for each module that is about to be evicted, with the change or the edge that is the reason. */
function explainEviction(evicted: ReadonlySet<Instance>, stale: readonly Instance[]): string[] {
  const explained = new Set<Instance>();
  const reasonFor = (instance: Instance): string => {
    for (const [key, { child }] of instance.edges) {
      if (stale.includes(instance) || !explained.has(child)) continue;
      if (key === EdgeKey.otherLoader) return 'both require and import loaded it, and the other one is stale';
      return `it depends on ${displayPath(child.file)} through ${describeEdge(key)}`;
    }
    const changed = [...new Set(instance.changedFiles)].map(displayPath);
    return changed.length > 0 ? `${changed.join(', ')} changed` : 'on request';
  };
  return [...evicted].map((instance) => {
    const line = `evict ${displayPath(instance.file)}: ${reasonFor(instance)}`;
    explained.add(instance);
    return line;
  });
}
