/** `reload`, `refresh`, `deps` and `revdeps`, on files. */
import { RelmodError } from '../errors';
import { beginPass } from '../files/source';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { childrenOf, inUse } from '../graph/plan';
import { reach } from '../graph/walk';
import { cached } from '../loader/cache';
import { options } from '../options';
import { shown } from '../report';
import { currentAt } from './adopt';
import { evictChanged, evictStale } from './check';
import { activate, checkSlot, loadSlot, loadedInstance } from './live';
import { type Slot, canEvict, fixedReason, instancesInUse, slotFor } from './registry';
import { adoptUnseen } from './unseen';

export interface Refreshed {
  /** The files that were found changed. */
  changed: string[];
  /** The modules that left the cache: the stale ones and their dependents. */
  evicted: string[];
}

export type Direction = 'deps' | 'revdeps';

const sorted = (files: Iterable<string>): string[] => [...new Set(files)].sort();

/** Checks every tracked module and evicts the stale. Nothing runs until it is next asked for. */
export function refresh(): Refreshed {
  activate();
  beginPass();
  adoptUnseen();
  const { changed, evicted } = evictStale(instancesInUse());
  return { changed: sorted(changed), evicted: sorted(evicted.map((instance) => instance.file)) };
}

export function reloadFile(file: string, deep: boolean): void {
  const slot = everLoaded(file);
  const instance = slot.imported && fixedReason(slot.imported) ? slot.imported : loadedInstance(slot);
  const untracked = options.check === 'off' ? "is not tracked while `check` is 'off'" : 'is a package or ignored';
  const obstacle = !isTracked(file)
    ? untracked
    : instance && !canEvict(instance) && (fixedReason(instance) ?? 'is still loading');
  if (obstacle) {
    const remedy = isTracked(file)
      ? 'Restart to run it again.'
      : 'Track it with the `check`, `include` and `ignore` options.';
    throw new RelmodError('RELMOD_CANNOT_RELOAD', `Cannot reload ${shown(file)}: it ${obstacle}. ${remedy}`);
  }
  // Walk before the check: an evicted module's edges still lead to the kept modules beneath it.
  const targets = deep ? reach(slot.instances, childrenOf, (child) => canEvict(child)) : slot.instances;
  checkSlot(slot);
  evictChanged([...targets].filter(inUse));
  slot.evicted = true;
  loadSlot(slot);
}

/** Evicts every tracked module that can be, as the step before a restart. */
export function evictAll(): void {
  evictChanged(instancesInUse().filter(canEvict));
}

export function relatives(file: string, direction: Direction, deep: boolean): string[] {
  if (direction === 'deps') everLoaded(file);
  const links = direction === 'deps' ? requiredBy : inverse();
  const found = deep ? reach(links(file), links) : new Set(links(file));
  found.delete(file);
  return sorted(found);
}

export function allRelatives(direction: Direction, deep: boolean): Record<string, string[]> {
  const links = direction === 'deps' ? requiredBy : inverse();
  const listFor = (file: string): string[] =>
    sorted(deep ? reach(links(file), links) : links(file)).filter((other) => other !== file);
  return Object.fromEntries(sorted(knownFiles()).map((file) => [file, listFor(file)]));
}

/** An evicted module still counts, with the edges of its last run, until it is replaced. */
function latest(slot: Slot): Instance | undefined {
  return currentAt(slot.file) ?? slot.instances.findLast((instance) => instance.module);
}

function knownFiles(): string[] {
  return [...slotFor.all.values()].filter(latest).map((slot) => slot.file);
}

function requiredBy(file: string): string[] {
  const children = latest(slotFor(file))?.children() ?? [];
  // What an ES module imports hangs on its copy.
  return children.flatMap((child) => (child.file === file ? child.children() : child)).map((child) => child.file);
}

function inverse(): (file: string) => string[] {
  const users = new Map<string, string[]>();
  for (const user of knownFiles()) {
    for (const file of requiredBy(user)) if (!users.get(file)?.push(user)) users.set(file, [user]);
  }
  return (file) => users.get(file) ?? [];
}

function everLoaded(file: string): Slot {
  const slot = slotFor(file);
  if (slot.last || slot.imported || cached(file)) return slot;
  throw new RelmodError(
    'RELMOD_NOT_LOADED',
    `${shown(file)} has never been loaded. Load it first, with relmod.at or require.`,
  );
}
