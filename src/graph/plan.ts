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

/**
 * If `instance` is in a cycle of static imports, the file of the member that was imported first. Node links a whole cycle
 * before any member runs, so unlike a cycle of requires, it shows only in the edges.
 */
export function firstOfImportCycle(instance: Instance): string | undefined {
  const importsOf = ({ edges }: Instance): Instance[] =>
    [...edges.values()].flatMap(({ child, eager }) => (eager && child.isEsm ? child : []));
  const imported = reachable([instance], importsOf);
  const members = [...reachable([instance], dependentsOf, (user) => imported.has(user))];
  const [first] = members.sort((a, b) => a.serial - b.serial);
  return first === instance ? undefined : first?.file;
}

/** Those of `dropped` and their dependencies that nothing else needs. A cycle that only needs itself counts as unused. */
export function planOrphans(dropped: readonly Instance[], mustStay: (instance: Instance) => boolean): Set<Instance> {
  const candidates = reachable(dropped.filter(inUse), childrenOf, inUse);
  const neededFromOutside = (instance: Instance): boolean =>
    mustStay(instance) || [...instance.dependents].some((dependent) => !candidates.has(dependent));
  for (const needed of reachable([...candidates].filter(neededFromOutside), childrenOf)) candidates.delete(needed);
  return candidates;
}

/** The runs that threw on the way from `root`, which failed to load, to the cause of its error. Outermost first. */
export function failuresUnder(root: Instance): Instance[] {
  // We do not see an ES module throw, so the way may lead through any new one.
  const isOnTheWay = (child: Instance): boolean =>
    child.serial > root.serial && (child.isEsm || child.state === 'failed');
  return [...reachable([root], childrenOf, isOnTheWay)].filter((instance) => instance.state === 'failed');
}

/**
 * The modules that loaded during the failed load of `root`, but cannot be kept. A dependent of a failed run, such as a
 * member of its cycle, holds partial exports. If the file `thrower` is an ES module, Node has cached its error.
 */
export function planCleanup(root: Instance, thrower: string | undefined): Instance[] {
  const isNew = (instance: Instance): boolean => instance.state === 'live' && instance.serial > root.serial;
  const dependents = failuresUnder(root).flatMap((failed) => [...failed.dependents]);
  const esmInstances = reachable([root], childrenOf, (child) => child.isEsm && isNew(child));
  const threw = [...esmInstances].filter(({ file }) => file === thrower);
  return [...dependents, ...threw].filter((instance) => isNew(instance) && !instance.pinned);
}
