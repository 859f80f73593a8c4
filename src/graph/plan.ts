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
export const dependentsOf = (instance: Instance): Set<Instance> => instance.dependents;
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

/** Node keeps the members of a cycle that finished before another threw, each holding that half-made module. */
export function holdersOfFailed(root: Instance): Instance[] {
  return [...reach([root], childrenOf, (child) => child.state === 'failed')].flatMap((failed) =>
    [...failed.dependents].filter((holder) => holder.state === 'live' && holder.serial > failed.serial),
  );
}
