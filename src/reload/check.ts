/** Finds the stale modules, and evicts them with their dependents. */
import { beginCheck } from '../files/change-source';
import { disk } from '../files/input';
import { fileStamp } from '../files/stamp';
import { type Instance, childrenOf } from '../graph/instance';
import { planEviction } from '../graph/plan';
import { reachable } from '../graph/walk';
import { canReloadEsm } from '../loader/esm';
import { PackageType } from '../resolve/package-type';
import { cachedInstance } from './adopt';
import { reportRestart } from './events';
import { evictWithDependents } from './evict';
import { canEvict, instancesInUse, isDisplaced, isLoading, isMain, pinReason } from './instances';
import { recordMissedImports } from './missed-imports';
import { type FileRecord, fileRecord, loadedByPackages } from './state';

export interface Eviction {
  /** The files that were found to have changed. */
  changed: string[];
  evicted: Instance[];
}

/** `auditCache` looks at every file of a program up to this size, and else at the next `FILES_PER_AUDIT`. */
const SMALL_PROGRAM = 200;
const FILES_PER_AUDIT = 25;
const audit = { remaining: fileRecord.all.values(), lastCheck: 0 };

/** Evicts whatever is stale in the file and its dependencies, whatever the `check` option says. Runs no module. */
export function checkFile(record: FileRecord): Eviction {
  beginCheck();
  recordMissedImports();
  // A file's instances include those that other code has taken out of the cache. Other code may also have put another
  // file's module in its place.
  const current = cachedInstance(record.file);
  const roots = current && current.file !== record.file ? [current] : record.instances;
  return evictStale(loadedByPackages.size === 0 ? roots : [...roots, ...loadedByPackages]);
}

export function checkAll(): Eviction {
  beginCheck();
  recordMissedImports();
  return evictStale(instancesInUse());
}

/** Checks `roots` and everything that they depend on, as part of the check that `beginCheck` last began. */
export function evictStale(roots: readonly Instance[]): Eviction {
  if (disk.barrier) auditCache(roots);
  const stale = findStale(roots);
  if (stale.length === 0) return { changed: [], evicted: [] };
  const changed = [...new Set(stale.flatMap((instance) => instance.changedFiles ?? []))];
  return { changed, evicted: evictWithDependents(stale, canReloadEsm ? undefined : heldByEsm(stale)) };
}

/** Looks for `delete require.cache[file]`. That causes no file event, so a check that skips clean modules would miss it. */
function auditCache(roots: readonly Instance[]): void {
  roots.forEach(markIfDisplaced);
  if (audit.lastCheck === disk.checkNumber) return;
  audit.lastCheck = disk.checkNumber;
  const records = fileRecord.all;
  let left = records.size <= SMALL_PROGRAM ? records.size : FILES_PER_AUDIT;
  while (left > 0) {
    const record = audit.remaining.next().value;
    if (record) {
      record.instances.forEach(markIfDisplaced);
      left--;
    } else {
      audit.remaining = records.values();
    }
  }
}

function markIfDisplaced(instance: Instance): void {
  if (instance.clean && isDisplaced(instance)) instance.markDirty();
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
    if (changed) {
      instance.changedFiles = changed;
      stale.push(instance);
    }
    instance.edges.forEach(({ child }) => visit(child));
  }
  if (disk.barrier) markClean(visited, new Set(stale));
  return stale;
}

/** If the instance is stale, the files whose change made it so. There are none if a dependency was evicted on request. */
function changesTo(instance: Instance): string[] | undefined {
  const changed = isDisplaced(instance) && !isSelfManaged(instance) ? [instance.file] : [];
  for (const input of instance.changedInputs()) {
    const file = input.changedFile(instance.inputs.get(input));
    // No reload can apply a new `"type"`.
    if (input instanceof PackageType) reportRestart(file, file, 'type');
    else changed.push(file);
  }
  let hasEvictedChild = false;
  instance.edges.forEach(({ child }) => {
    // A child is evicted without its parent if the parent is loading, or is pinned. The latter was reported at the time.
    if (child.inUse || pinReason(instance)) return;
    hasEvictedChild = true;
    changed.push(...(child.changedFiles ?? []));
  });
  return changed.length > 0 || hasEvictedChild ? changed : undefined;
}

/** Whether every dependent deletes cache entries itself. If so, a missing entry is not a change. */
function isSelfManaged({ dependents }: Instance): boolean {
  return (
    dependents.size > 0 && [...dependents].every((user) => !isMain(user) && fileStamp(user.file).hints.clearsCache)
  );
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
