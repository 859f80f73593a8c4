/** Finds the stale modules, and evicts them with their dependents. */
import { disk } from '../files/input';
import { fileStamp } from '../files/stamp';
import { type Instance, childrenOf } from '../graph/instance';
import { planEviction } from '../graph/plan';
import { reachable } from '../graph/walk';
import { canReloadEsm } from '../loader/esm';
import { PackageType } from '../resolve/package-type';
import { reportRestart } from './events';
import { evictModules } from './evict';
import { canEvict, isDisplaced, isLoading, isMain, pinReason } from './instances';
import { fileRecord } from './state';

export interface Refreshed {
  /** The files that were found to have changed. */
  changed: string[];
  /** The modules that left the cache: the stale ones and their dependents. */
  evicted: string[];
}

/** `auditCache` looks at every file of a program up to this size, and else at the next `FILES_PER_AUDIT`. */
const SMALL_PROGRAM = 200;
const FILES_PER_AUDIT = 25;
const audit = { remaining: fileRecord.all.values(), lastCheck: 0 };

/** Checks `roots` and everything that they depend on, as part of the check that `beginCheck` last began. */
export function evictStale(roots: readonly Instance[]): Refreshed {
  if (disk.barrier) auditCache(roots);
  const stale = findStale(roots);
  if (stale.length === 0) return { changed: [], evicted: [] };
  const changed = stale.flatMap((instance) => instance.changedFiles ?? []);
  const evicted = evictModules(stale, canReloadEsm ? undefined : heldByEsm(stale)).map(({ file }) => file);
  return { changed: [...new Set(changed)], evicted: [...new Set(evicted)] };
}

/** Looks for `delete require.cache[file]`. That causes no file event, so a check that skips clean modules would miss it. */
function auditCache(roots: readonly Instance[]): void {
  const markIfDisplaced = (instance: Instance): void => {
    if (instance.clean && isDisplaced(instance)) instance.markDirty();
  };
  roots.forEach(markIfDisplaced);
  if (audit.lastCheck === disk.checkNumber) return;
  audit.lastCheck = disk.checkNumber;
  const records = fileRecord.all;
  for (let left = records.size <= SMALL_PROGRAM ? records.size + 1 : FILES_PER_AUDIT; left > 0; left--) {
    const record = audit.remaining.next().value;
    if (record) record.instances.forEach(markIfDisplaced);
    else audit.remaining = records.values(); // Starting over takes one step.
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
    if (detectChanges(instance)) stale.push(instance);
    instance.edges.forEach(({ child }) => visit(child));
  }
  if (disk.barrier) markClean(visited, new Set(stale));
  return stale;
}

/** Compares the instance itself with the disk and the cache. If it is stale, sets `changedFiles` and returns true. */
function detectChanges(instance: Instance): boolean {
  const changed = isDisplaced(instance) && !isSelfManaged(instance) ? [instance.file] : [];
  for (const input of instance.changedInputs()) {
    const file = input.changedFile(instance.inputs.get(input));
    // No reload can apply a new `"type"`.
    if (input instanceof PackageType) reportRestart(file, file, 'type');
    else changed.push(file);
  }
  // A child is evicted without its parent if the parent is loading, or is pinned. The latter was reported at the time.
  const evicted: Instance[] = [];
  for (const { child } of instance.edges.values()) if (!child.inUse && !pinReason(instance)) evicted.push(child);
  if (changed.length === 0 && evicted.length === 0) return false;
  instance.changedFiles = [...changed, ...evicted.flatMap((child) => child.changedFiles ?? [])];
  return true;
}

/** Whether every dependent deletes cache entries itself. If so, a missing entry is not a change. */
function isSelfManaged({ dependents }: Instance): boolean {
  const clearsCache = (user: Instance): boolean => !isMain(user) && fileStamp(user.file).hints.clearsCache;
  return dependents.size > 0 && [...dependents].every(clearsCache);
}

/** Marks all as clean first, because in a cycle each member is clean only if the others are. */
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
