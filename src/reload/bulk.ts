/** Operations on many modules at once. */
import { beginCheck } from '../files/change-source';
import type { Instance } from '../graph/instance';
import { type Eviction, evictStale, evictWithDependents } from './check/check';
import { recordMissedImports } from './esm/missed-imports';
import { allInstances, canEvict, instancesInUse } from './instances';
import { discard } from './replace/evict';
import { awaitUnloads } from './replace/unload';
import { activate } from './start';
import { fileRecord } from './state';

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

export function evictAll(): void {
  evictModules(instancesInUse());
}

/** Evicts and unloads every module that is not pinned. The next load of each file counts as a first load. */
export async function unloadAll(): Promise<void> {
  evictAll();
  for (const record of fileRecord.all.values()) record.evicted = false;
  await unloadEvicted();
}

/** Unloads the evicted modules that nothing has asked for again. Returns a promise if any unload hook is asynchronous. */
export function unloadEvicted(): Promise<void> | undefined {
  discard(new Set(allInstances().filter((instance) => instance.state === 'evicted')));
  return awaitUnloads();
}
