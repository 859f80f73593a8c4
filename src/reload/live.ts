/** What a handle does at each access: check, evict, unload, load. */
import { notFound, unreadable } from '../errors';
import { beginPass } from '../files/fact';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { holdersOfFailed } from '../graph/plan';
import { cached } from '../loader/cache';
import { loadFile } from '../loader/hook';
import { options, requireValidOptions } from '../options';
import { instanceAt } from './adopt';
import { legacyOf, reloading } from './attempt';
import { readers } from './beliefs';
import { type Outcome, evictChanged, evictStale } from './check';
import { retire } from './evict';
import { isDue } from './pace';
import { type Slot, earlyLoading, engine, loading, slotFor } from './registry';
import { connect, markReached, run } from './run';
import { awaitUnloads } from './unload';

/** Call first in everything that asks for live code. */
export function activate(): void {
  requireValidOptions();
  engine.active = true;
}

/**
 * The exports that a fresh process would get for `slot` now. A module that is loading comes to depend on them,
 * unless `staysLive` says that it will be given only a handle.
 */
export function liveExports(slot: Slot, staysLive?: (exports: unknown) => boolean): unknown {
  const { current } = slot;
  const due = isDue(slot);
  if (!due && current?.state === 'live' && loading.length + earlyLoading.length === 0) return current.module?.exports;
  if (!current && !isTracked(slot.file)) return loadFile(slot.file);
  try {
    if (due) checkSlot(slot);
    return loadSlot(slot).module?.exports;
  } finally {
    noteRead(slot, staysLive);
  }
}

function noteRead(slot: Slot, staysLive: ((exports: unknown) => boolean) | undefined): void {
  const read = slot.current?.state === 'live' ? slot.current : slot.last;
  for (const reader of readers()) {
    if (!read || (read.state === 'live' && staysLive?.(read.module?.exports))) return;
    connect(reader, `\0handle ${slot.file}`, read, slot.file);
  }
}

/** Evicts what is stale in and beneath `slot`, whatever the `check` option says, and runs nothing. */
export function checkSlot(slot: Slot): Outcome {
  beginPass();
  const instance = instanceAt(slot.file);
  // Instances that others have taken out of the cache are among the slot's too.
  return evictStale(instance?.file === slot.file || !instance ? slot.instances : [instance]);
}

/** The instance that is loaded for `slot`, if any. Makes no check. */
export function loadedInstance(slot: Slot): Instance | undefined {
  const { last } = slot;
  return instanceAt(slot.file) ?? (last?.uncached && last.state === 'live' ? last : undefined);
}

/** The instance that is loaded for `slot`, after loading it if there is none. Makes no check of its own. */
export function loadSlot(slot: Slot): Instance {
  const instance = loadedInstance(slot) ?? loadThroughCycle(slot) ?? loadAfresh(slot);
  instance.wanted = true;
  markReached(instance);
  return (slot.current = instance);
}

/** Runs now the unload hooks that `loadSlot` would, so that a caller who can wait may wait for their promises. */
export function unloadAhead(slot: Slot): Promise<void> | undefined {
  if (slot.evicted && !cached(slot.file)) retire(slot, legacyOf(slot));
  return awaitUnloads();
}

/** A cycle may work from only one of its members, so it is entered where it was before. */
function loadThroughCycle(slot: Slot): Instance | undefined {
  const entry = slot.cycleEntry === undefined ? undefined : slotFor(slot.cycleEntry);
  slot.cycleEntry = undefined;
  if (!entry?.evicted || entry.runAsMain || cached(entry.file)) return undefined;
  try {
    loadAfresh(entry);
  } catch {
    // The edit may have cut the cycle. If the error is this module's too, loading it will say so.
  }
  if (options.check !== 'manual') checkSlot(slot);
  return loadedInstance(slot);
}

function loadAfresh(slot: Slot): Instance {
  const start = (): unknown => {
    const { value, error } = fileStamp(slot.file);
    if (error) throw unreadable(slot.file, error);
    if (value === undefined) throw notFound(`Cannot find module '${slot.file}'. It is gone: put it back, or use its new name.`);
    return slot.runAsMain ? slot.runAsMain() : loadFile(slot.file);
  };
  try {
    reloading(slot, () => run(slot, true, start));
    return slot.last as Instance;
  } finally {
    if (slot.last?.state === 'failed') evictChanged(holdersOfFailed(slot.last));
  }
}
