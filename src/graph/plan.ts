/** The pure plans: changed instances in, instances to evict or unload out. */
import type { Instance } from './instance';
import { reach } from './walk';

export interface Plan {
  /** The changed instances and their dependents, nearest to the change first. */
  evict: Set<Instance>;
  /** Where the change had to stop, because these cannot be evicted. */
  blocked: Set<Instance>;
}

export const childrenOf = (instance: Instance): Instance[] => instance.children();
export const dependentsOf = (instance: Instance): Iterable<Instance> => instance.dependents;
export const inUse = (instance: Instance): boolean => instance.inUse;

export function planEviction(changed: readonly Instance[], canEvict: (instance: Instance) => boolean): Plan {
  const blocked = new Set<Instance>();
  const enter = (instance: Instance): boolean => {
    if (!instance.inUse) return false;
    if (canEvict(instance)) return true;
    blocked.add(instance);
    return false;
  };
  return { evict: reach(changed.filter(enter), dependentsOf, enter), blocked };
}

/** Those of `dropped`, and of what lies beneath them, that nothing else needs. Cycles do not keep themselves alive. */
export function planOrphans(dropped: readonly Instance[], mustStay: (instance: Instance) => boolean): Set<Instance> {
  const suspects = reach(dropped.filter(inUse), childrenOf, inUse);
  const neededFromOutside = (instance: Instance): boolean =>
    mustStay(instance) || [...instance.dependents].some((dependent) => !suspects.has(dependent));
  for (const needed of reach([...suspects].filter(neededFromOutside), childrenOf)) suspects.delete(needed);
  return suspects;
}

/** The failed runs that began with or after `root`, and lie beneath it, outermost first. */
export function failuresBeneath(root: Instance): Instance[] {
  const newer = reach(
    [root],
    childrenOf,
    (child) => child.serial > root.serial && (child.isCopy || child.state === 'failed'),
  );
  return [...newer].filter((instance) => instance.state === 'failed');
}

/**
 * What a failed load leaves in Node that a fresh process would not have: the members of a cycle that finished first,
 * each holding the half-made module, and the ES loader's copies of what threw, whose errors it remembers.
 */
export function planCleanup(root: Instance, thrower: string | undefined): Instance[] {
  const isNew = (instance: Instance): boolean => instance.state === 'live' && instance.serial > root.serial;
  const holders = failuresBeneath(root).flatMap((failed) =>
    [...failed.dependents].filter((holder) => holder.isCopy || holder.serial > failed.serial),
  );
  const copies = [...reach([root], childrenOf, (child) => child.isCopy && isNew(child))];
  return [...holders, ...copies.filter((copy) => copy.file === thrower)].filter(
    (instance) => isNew(instance) && !instance.fixed,
  );
}
