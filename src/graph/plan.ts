/** Pure functions that decide which instances to evict or unload. They change nothing. */
import { type Instance, childrenOf, dependentsOf, inUse } from './instance';
import { reachable } from './walk';

export interface Plan {
  /** The changed instances and their dependents, nearest to the change first. */
  evict: Set<Instance>;
  /** Instances that the change reaches, but that cannot be evicted. Their dependents are not affected. */
  blocked: Set<Instance>;
}

export function planEviction(changed: readonly Instance[], canEvict: (instance: Instance) => boolean): Plan {
  const blocked = new Set<Instance>();
  const enter = (instance: Instance): boolean => {
    if (!instance.inUse) return false;
    if (canEvict(instance)) return true;
    blocked.add(instance);
    return false;
  };
  return { evict: reachable(changed.filter(enter), dependentsOf, enter), blocked };
}

/** Those of `dropped` and their dependencies that nothing else needs. A cycle that only needs itself counts as unused. */
export function planOrphans(dropped: readonly Instance[], mustStay: (instance: Instance) => boolean): Set<Instance> {
  const candidates = reachable(dropped.filter(inUse), childrenOf, inUse);
  const neededFromOutside = (instance: Instance): boolean =>
    mustStay(instance) || [...instance.dependents].some((dependent) => !candidates.has(dependent));
  for (const needed of reachable([...candidates].filter(neededFromOutside), childrenOf)) candidates.delete(needed);
  return candidates;
}

/** `root` and the modules that it loaded, where their code threw. Outermost first. */
export function failuresUnder(root: Instance): Instance[] {
  const newer = reachable(
    [root],
    childrenOf,
    (child) => child.serial > root.serial && (child.isEsm || child.state === 'failed'),
  );
  return [...newer].filter((instance) => instance.state === 'failed');
}

/**
 * The instances to evict after `root` failed to load, because a fresh process would not have them. These are members of
 * a cycle that hold the failed module's partial exports, and ES modules for which Node has cached the error.
 */
export function planCleanup(root: Instance, thrower: string | undefined): Instance[] {
  const isNew = (instance: Instance): boolean => instance.state === 'live' && instance.serial > root.serial;
  const importers = failuresUnder(root).flatMap((failed) =>
    [...failed.dependents].filter((importer) => importer.isEsm || importer.serial > failed.serial),
  );
  const esmInstances = [...reachable([root], childrenOf, (child) => child.isEsm && isNew(child))];
  return [...importers, ...esmInstances.filter(({ file }) => file === thrower)].filter(
    (instance) => isNew(instance) && !instance.pinned,
  );
}
