/** Finds what is stale, and evicts it. */
import { disk, sweep } from '../files/fact';
import { fileStamp } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { type Plan, childrenOf, planEviction } from '../graph/plan';
import { reach } from '../graph/walk';
import { canReloadEs } from '../loader/es';
import { PackageType } from '../loader/package-type';
import { shown } from '../report';
import { reportRestart } from './events';
import { evict } from './evict';
import { canEvict, fixedReason, isDisplaced, isLoading, isMain, slotFor } from './registry';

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
  return reach([...blocked].filter((holder) => holder.isCopy && !isMain(holder)), childrenOf, (child) => going.has(child));
}

/** Evicts `stale` and their dependents, and reports each change that reaches something that cannot be evicted. */
export function evictChanged(stale: readonly Instance[], held?: ReadonlySet<Instance>): Outcome {
  const whole = planEviction(stale, canEvict);
  const plan = held?.size ? planEviction(stale.filter((instance) => !held.has(instance)), (instance) => canEvict(instance) && !held.has(instance)) : whole;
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

const SMALL_PROGRAM = 200;
const AUDIT_STEP = 25;
let audit = slotFor.all.values();
let auditedIn = 0;

/**
 * Nothing reports a `delete require.cache[file]`, and a walk that skips modules would miss it until the file is next
 * required. So each pass looks at its roots and at the next so many files: all of them, in a small program.
 */
function auditCache(roots: readonly Instance[]): void {
  const look = (instances: readonly Instance[]): void => {
    for (const instance of instances) if (instance.sure && isDisplaced(instance)) instance.doubt();
  };
  look(roots);
  if (auditedIn === disk.pass) return;
  auditedIn = disk.pass;
  for (let left = slotFor.all.size <= SMALL_PROGRAM ? slotFor.all.size : AUDIT_STEP; left > 0; left--) {
    const slot = audit.next().value ?? (audit = slotFor.all.values()).next().value;
    if (slot) look(slot.instances);
  }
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

function findRestarts(plan: Plan, stale: readonly Instance[]): [file: string, cause: string][] {
  const restarts: [string, string][] = [];
  const add = (source: Instance, holder: string, why: string): void => {
    for (const file of source.changed ?? []) {
      const what = file === holder ? 'it' : `${shown(file)} beneath it`;
      restarts.push([file, `${shown(holder)} ${why}, but ${what} changed`]);
    }
  };
  for (const holder of plan.blocked) {
    const why = fixedReason(holder);
    if (why === undefined) continue;
    if (stale.includes(holder)) add(holder, holder.file, why);
    // What the main script took by plain `require` stays as it was, which matters only if a handle leads to it.
    if (isMain(holder) && !holder.reached) continue;
    for (const source of reach([holder], childrenOf, (child) => plan.evict.has(child))) {
      if (source !== holder) add(source, holder.file, why);
    }
  }
  for (const instance of plan.evict) {
    if (instance.heldBy) add(instance, instance.heldBy, 'is part of a package, which loads only once');
  }
  return restarts;
}
