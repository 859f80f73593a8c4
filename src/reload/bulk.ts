/** Operations on many modules at once. */
import { beginCheck } from '../files/change-source';
import type { Instance } from '../graph/instance';
import { type Eviction, evictStale, evictWithDependents } from './check/check';
import { recordMissedImports } from './esm/missed-imports';
import { canEvict, instancesInUse } from './instances';
import { activate } from './start';

export interface Refreshed {
  /** The files that were found to have changed. */
  changed: string[];
  /** The modules that left the cache: the stale ones and their dependents. */
  evicted: string[];
}

/** Checks every tracked module, and evicts the stale ones. Nothing runs until it is next asked for. */
export function refresh(): Refreshed {
  activate();
  const { changed, evicted } = checkAll();
  return { changed: [...changed].sort(), evicted: [...new Set(evicted.map((instance) => instance.file))].sort() };
}

export function checkAll(): Eviction {
  beginCheck();
  recordMissedImports();
  return evictStale(instancesInUse());
}

/** Evicts `instances` and their dependents, whether or not they changed. Pinned and loading modules stay. */
export function evictModules(instances: readonly Instance[]): Instance[] {
  return evictWithDependents(instances.filter((instance) => instance.inUse && canEvict(instance))).evicted;
}
