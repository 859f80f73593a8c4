/** Finds the stale modules, and evicts them with their dependents. */
import { displayPath, trace } from '../common/messages';
import { disk } from '../files/input';
import { fileStamp } from '../files/stamp';
import { type Instance, type PinReason, childrenOf } from '../graph/instance';
import { type Plan, planEviction } from '../graph/plan';
import { reachable } from '../graph/walk';
import { canReloadEsm } from '../loader/esm';
import { PackageType } from '../resolve/package-type';
import { EdgeKey, describeEdge } from './edges';
import { reportRestart } from './events';
import { evict } from './evict';
import { canEvict, isDisplaced, isLoading, isMain, pinReason } from './instances';
import { fileRecord } from './state';

export interface Eviction {
  /** The files that were found to have changed. */
  changed: string[];
  evicted: Instance[];
}

/** Each check looks for `delete require.cache[file]` in all the files of a small program, and else in the next few. */
const SMALL_PROGRAM = 200;
const FILES_PER_AUDIT = 25;
const audit = { cursor: fileRecord.all.values(), lastCheck: 0 };

/** Checks `roots` and everything that they depend on. Call `beginCheck` first. */
export function evictStale(roots: readonly Instance[]): Eviction {
  if (disk.barrier) auditCache(roots);
  const stale = findStale(roots);
  if (stale.length === 0) return { changed: [], evicted: [] };
  return evictWithDependents(stale, canReloadEsm ? undefined : heldByEsm(stale));
}

/** A deleted cache entry causes no file event, so a check that skips clean modules would miss it. */
function auditCache(roots: readonly Instance[]): void {
  const verify = (instance: Instance): void => {
    if (instance.clean && isDisplaced(instance)) instance.markDirty();
  };
  roots.forEach(verify);
  if (audit.lastCheck === disk.checkNumber) return;
  audit.lastCheck = disk.checkNumber;
  const records = fileRecord.all;
  for (let left = records.size <= SMALL_PROGRAM ? records.size : FILES_PER_AUDIT; left > 0; left--) {
    const record = audit.cursor.next().value ?? (audit.cursor = records.values()).next().value;
    record?.instances.forEach(verify);
  }
}

/** Walks down from `roots`. Clean modules are skipped, but only the inotify barrier ever lets a module be clean. */
function findStale(roots: readonly Instance[]): Instance[] {
  const visited: Instance[] = [];
  const stale: Instance[] = [];
  const visit = (instance: Instance): void => {
    if (!instance.inUse || instance.clean || instance.lastCheck === disk.checkNumber) return;
    instance.lastCheck = disk.checkNumber;
    visited.push(instance);
  };
  roots.forEach(visit);
  // `visit` appends to the list, so this loop goes on through the whole graph.
  for (const instance of visited) {
    const changed = changesTo(instance);
    if (changed) stale.push(instance);
    instance.changedFiles = changed ?? instance.changedFiles;
    instance.edges.forEach(({ child }) => visit(child));
  }
  if (disk.barrier) markClean(visited, new Set(stale));
  return stale;
}

/** The changed files that make the instance itself stale, which may be none, or `undefined` if it is not stale. */
function changesTo(instance: Instance): string[] | undefined {
  let changed = isDisplaced(instance) && !isSelfManaged(instance) ? [instance.file] : undefined;
  for (const input of instance.changedInputs()) {
    const file = input.changedFile(instance.inputs.get(input));
    // No reload can apply a new `"type"`.
    if (input instanceof PackageType) reportRestart(file, file, 'type');
    else (changed ??= []).push(file);
  }
  instance.edges.forEach(({ child }) => {
    // The child was evicted while this instance was loading. For a pinned instance, that was reported at the time.
    if (!child.inUse && !pinReason(instance)) (changed ??= []).push(...(child.changedFiles ?? []));
  });
  return changed;
}

/** Whether every dependent deletes cache entries itself. If so, a missing entry is not a change. */
function isSelfManaged({ dependents }: Instance): boolean {
  return (
    dependents.size > 0 && [...dependents].every((user) => !isMain(user) && fileStamp(user.file).hints.clearsCache)
  );
}

function markClean(visited: readonly Instance[], stale: ReadonlySet<Instance>): void {
  for (const instance of visited) instance.clean = true;
  for (const instance of visited) {
    const isDirty =
      stale.has(instance) ||
      isLoading(instance) ||
      [...instance.inputs.keys()].some((input) => !input.clean) ||
      instance.children().some((child) => child.inUse && !child.clean);
    if (isDirty) instance.markDirty();
  }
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
  evict(plan.evict);
  reportRestarts(fullPlan, stale);
  return { changed: [...changed], evicted };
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
  for (const instance of plan.evict)
    if (instance.loadedByPackage) report(instance, instance.loadedByPackage, 'package');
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
