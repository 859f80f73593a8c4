/** Finds the stale modules, and evicts them with their dependents. */
import { displayPath } from '../../common/messages';
import { trace } from '../../common/trace';
import { type Input, disk, sweep } from '../../files/input';
import { fileStamp } from '../../files/stamp';
import type { Instance } from '../../graph/instance';
import { childrenOf, planEviction } from '../../graph/plan';
import { reachable } from '../../graph/walk';
import { canReloadEsm } from '../../loader/esm';
import { PackageType } from '../../resolve/package-type';
import { reportRestart } from '../events';
import { canEvict, isDisplaced, isLoading, isMain, pinReason } from '../instances';
import { EdgeKey, describeEdge } from '../record/edges';
import { evict } from '../replace/evict';
import { auditCache } from './audit';
import { findRestarts } from './restarts';

export interface Eviction {
  /** The files that were found to have changed. */
  changed: string[];
  evicted: Instance[];
}

const NOTHING: Eviction = { changed: [], evicted: [] };

/** Checks `roots` and everything that they depend on. Call `beginCheck` first. */
export function evictStale(roots: readonly Instance[]): Eviction {
  if (disk.source !== sweep) auditCache(roots);
  const stale = findStale(roots);
  return stale.length === 0 ? NOTHING : evictWithDependents(stale, canReloadEsm ? undefined : heldByEsm(stale));
}

/** The dependencies of ES modules that cannot be reloaded. They stay too, so that old and new code are not mixed. */
function heldByEsm(stale: readonly Instance[]): Set<Instance> {
  const plan = planEviction(stale, canEvict);
  const blockers = [...plan.blocked].filter((blocker) => blocker.isEsm && !isMain(blocker));
  return reachable(blockers, childrenOf, (child) => plan.evict.has(child));
}

/** Evicts `stale` and their dependents, except those in `keep`. Reports each change that needs a restart. */
export function evictWithDependents(stale: readonly Instance[], keep?: ReadonlySet<Instance>): Eviction {
  const fullPlan = planEviction(stale, canEvict);
  const plan = keep?.size ? planEviction(stale, (instance) => canEvict(instance) && !keep.has(instance)) : fullPlan;
  const changed = new Set(stale.flatMap((instance) => instance.changedFiles ?? []));
  const evicted = [...plan.evict].filter((instance) => instance.state === 'live');
  if (trace) explainEviction(plan.evict, stale).forEach(trace);
  for (const instance of plan.evict) {
    for (const user of instance.dependents) if (plan.evict.has(user)) user.changedFiles ??= instance.changedFiles;
  }
  const restarts = findRestarts(fullPlan, stale);
  evict(plan.evict);
  restarts.forEach(reportRestart);
  return { changed: [...changed], evicted };
}

/** One line for each module that is about to be evicted, with the change or the edge that is the reason. */
function explainEviction(evicted: ReadonlySet<Instance>, stale: readonly Instance[]): string[] {
  const earlier = new Set<Instance>();
  return [...evicted].map((instance) => {
    const [key, edge] =
      (!stale.includes(instance) && [...instance.edges].find(([, { child }]) => earlier.has(child))) || [];
    earlier.add(instance);
    const start = `evict ${displayPath(instance.file)}:`;
    if (key === EdgeKey.otherLoader) return `${start} both require and import loaded it, and the other one is stale`;
    if (key && edge) return `${start} it depends on ${displayPath(edge.child.file)} through ${describeEdge(key)}`;
    const changed = [...new Set(instance.changedFiles)].map(displayPath);
    return changed.length > 0 ? `${start} ${changed.join(', ')} changed` : `${start} on request`;
  });
}

/** Walks down from `roots`. Clean modules are skipped, but only the inotify barrier ever lets a module be clean. */
function findStale(roots: readonly Instance[]): Instance[] {
  const { checkNumber } = disk;
  const visited: Instance[] = [];
  const stillDirty: Instance[] = [];
  const stale: Instance[] = [];
  const visit = (instance: Instance): void => {
    if (instance.clean || instance.lastCheck === checkNumber) return;
    instance.lastCheck = checkNumber;
    visited.push(instance);
  };
  for (const root of roots) if (root.inUse) visit(root);

  for (const instance of visited) {
    let changed = isDisplaced(instance) && !isSelfManaged(instance) ? [instance.file] : undefined;
    const inputs = instance.changedInputs();
    if (inputs.length > 0) changed = withChangedInputs(changed, instance, inputs);
    instance.edges.forEach(({ child }) => {
      if (child.inUse) visit(child);
      // The child was evicted while this instance was loading. For a pinned instance, that was reported at the time.
      else if (!pinReason(instance)) (changed ??= []).push(...(child.changedFiles ?? []));
    });
    if (changed) {
      instance.changedFiles = changed;
      stale.push(instance);
    }
    if (changed || disk.source === sweep || !canMarkClean(instance)) stillDirty.push(instance);
  }

  if (stillDirty.length < visited.length) markClean(visited, stillDirty);
  return stale;
}

/** Adds the files behind `inputs` to `changed`. A new `"type"` is reported instead, because no reload can apply it. */
function withChangedInputs(
  changed: string[] | undefined,
  instance: Instance,
  inputs: readonly Input[],
): string[] | undefined {
  for (const input of inputs) {
    if (input instanceof PackageType)
      reportRestart({ file: input.changedFile(), blocker: input.changedFile(), kind: 'type' });
    else (changed ??= []).push(...instance.filesFor([input]));
  }
  return changed;
}

/** Whether every dependent deletes cache entries itself. If so, a missing entry is not a change. */
function isSelfManaged({ dependents }: Instance): boolean {
  return (
    dependents.size > 0 && [...dependents].every((user) => !isMain(user) && fileStamp(user.file).hints.clearsCache)
  );
}

function canMarkClean(instance: Instance): boolean {
  for (const input of instance.inputs.keys()) if (!input.clean) return false;
  return !isLoading(instance);
}

function markClean(visited: readonly Instance[], stillDirty: readonly Instance[]): void {
  for (const instance of visited) instance.clean = true;
  for (const instance of stillDirty) instance.markDirty();
  // An earlier walk in this same check may have visited a child and left it dirty.
  for (const instance of visited) {
    if (instance.clean && instance.children().some((child) => child.inUse && !child.clean)) instance.markDirty();
  }
}
