/** Finds what is stale, and evicts it. */
import { disk, sweep } from '../files/fact';
import { fileStamp } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { childrenOf, planEviction } from '../graph/plan';
import { reach } from '../graph/walk';
import { canReloadEs } from '../loader/es';
import { PackageType } from '../loader/package-type';
import { shown } from '../report';
import { auditCache } from './audit';
import { reportRestart } from './events';
import { evict } from './evict';
import { canEvict, fixedReason, isDisplaced, isLoading, isMain } from './registry';
import { findRestarts } from './restarts';

export interface Outcome {
  /** The files whose change was found. */
  changed: string[];
  evicted: Instance[];
}

const NOTHING: Outcome = { changed: [], evicted: [] };

/** Checks `roots` and all beneath them, as of the current pass. */
export function evictStale(roots: readonly Instance[]): Outcome {
  if (disk.source !== sweep) auditCache(roots);
  const stale = findStale(roots);
  return stale.length === 0 ? NOTHING : evictChanged(stale, canReloadEs ? undefined : beneathImports(stale));
}

/** An ES module that cannot be reloaded keeps all that is beneath it, so that no graph is half fresh. */
function beneathImports(stale: readonly Instance[]): Set<Instance> {
  const { evict: going, blocked } = planEviction(stale, canEvict);
  return reach(
    [...blocked].filter((holder) => holder.isCopy && !isMain(holder)),
    childrenOf,
    (child) => going.has(child),
  );
}

/** Evicts `stale` and their dependents, and reports each change that reaches something that cannot be evicted. */
export function evictChanged(stale: readonly Instance[], held?: ReadonlySet<Instance>): Outcome {
  const whole = planEviction(stale, canEvict);
  const plan = held?.size ? planEviction(stale, (instance) => canEvict(instance) && !held.has(instance)) : whole;
  const changed = new Set(stale.flatMap((instance) => instance.changed ?? []));
  const evicted = [...plan.evict].filter((instance) => instance.state === 'live');
  for (const instance of plan.evict) {
    for (const dependent of instance.dependents) if (plan.evict.has(dependent)) dependent.changed ??= instance.changed;
  }
  const restarts = findRestarts(whole, stale);
  evict(plan.evict);
  for (const [file, cause] of restarts) reportRestart(file, cause);
  return { changed: [...changed], evicted };
}

/** The walk skips what the change source vouches for, so its cost follows the edit and not the graph. */
function findStale(roots: readonly Instance[]): Instance[] {
  const { pass } = disk;
  const visited: Instance[] = [];
  const unsure: Instance[] = [];
  const stale: Instance[] = [];
  const visit = (instance: Instance): void => {
    if (instance.sure || instance.pass === pass) return;
    instance.pass = pass;
    visited.push(instance);
  };
  for (const root of roots) if (root.inUse) visit(root);

  for (const instance of visited) {
    let changed = isDisplaced(instance) && !isSelfManaged(instance) ? [instance.file] : undefined;
    let sure = !isLoading(instance);
    for (const [fact, seen] of instance.beliefs) {
      if (fact.look() !== seen) {
        if (fact instanceof PackageType) reportRestart(fact.path, `The "type" in ${shown(fact.path)} changed`);
        else (changed ??= []).push(fact.changedFile(seen));
      }
      sure &&= fact.sure;
    }
    for (const { child } of instance.edges.values()) {
      if (child.inUse) visit(child);
      // It was loading when its child was evicted. A fixed module's case was reported at the time.
      else if (fixedReason(instance) === undefined) (changed ??= []).push(...(child.changed ?? []));
    }
    if (changed) {
      instance.changed = changed;
      stale.push(instance);
    }
    if (changed || !sure) unsure.push(instance);
  }

  if (unsure.length < visited.length) vouch(visited, unsure);
  return stale;
}

/** A module that empties cache entries itself gets its own fresh copies, and would lose its state at every access. */
function isSelfManaged({ dependents }: Instance): boolean {
  return dependents.size > 0 && [...dependents].every((user) => !isMain(user) && fileStamp(user.file).syntax.uncaches);
}

function vouch(visited: readonly Instance[], unsure: readonly Instance[]): void {
  for (const instance of visited) instance.sure = true;
  for (const instance of unsure) instance.doubt();
  // A child that an earlier walk of this pass left unsure was skipped by this one.
  for (const instance of visited) {
    if (instance.sure && instance.children().some((child) => child.inUse && !child.sure)) instance.doubt();
  }
}
