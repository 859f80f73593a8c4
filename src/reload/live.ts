/** What a handle does at each access: check, evict, unload, load. */
import { RelmodError, codeOf, notFound, unreadable } from '../errors';
import { beginPass } from '../files/source';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { failuresBeneath, planCleanup } from '../graph/plan';
import { cached } from '../loader/cache';
import { thrownIn } from '../loader/caller';
import { looksEs } from '../loader/es';
import { loadFile } from '../loader/hook';
import { explainTypeScript } from '../loader/typescript';
import { options, requireValidOptions } from '../options';
import { shown } from '../report';
import { instanceAt } from './adopt';
import { legacyOf, reloading } from './attempt';
import { isQuiet, noteEvaluation, readers } from './owner';
import { type Outcome, evictChanged, evictStale } from './check';
import { retire } from './evict';
import { dropPending } from './imports';
import { watchImports } from './import-hook';
import { isDue } from './pace';
import { type Slot, engine, heldByPackages, slotFor } from './registry';
import { Run } from './run';
import { Key, connect, markReached } from './edges';
import { awaitUnloads } from './unload';
import { adoptUnseen } from './unseen';

/** Call first in everything that asks for live code. */
export function activate(): void {
  requireValidOptions();
  engine.active = true;
  noteEvaluation();
  watchImports(false);
}

/**
 * The exports that a fresh process would get for `slot` now. A module that is loading comes to depend on them,
 * unless `staysLive` says that it will be given only a handle.
 */
export function liveExports(slot: Slot, staysLive?: (exports: unknown) => boolean): unknown {
  const { current } = slot;
  const due = isDue(slot);
  if (!due && current?.state === 'live' && isQuiet()) return current.module?.exports;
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
    connect(reader, Key.handle(slot.file), read, slot.file);
  }
}

/** Evicts what is stale in and beneath `slot`, whatever the `check` option says, and runs nothing. */
export function checkSlot(slot: Slot): Outcome {
  beginPass();
  adoptUnseen();
  const instance = instanceAt(slot.file);
  // Instances that others have taken out of the cache are among the slot's too.
  const roots = instance?.file === slot.file || !instance ? slot.instances : [instance];
  // Any module may use a package, with no edge to show it.
  return evictStale(heldByPackages.size === 0 ? roots : [...roots, ...heldByPackages]);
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
  slot.current = instance;
  // Modules that Node had imported before we watched may be stale, and can be checked only now that they are known.
  return adoptUnseen() && checkSlot(slot).evicted.length > 0 ? loadSlot(slot) : instance;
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
  if (slot.awaiting) throw needsAwait(slot);
  const start = (): unknown => (slot.runAsMain ? slot.runAsMain() : loadFile(slot.file));
  try {
    reloading(slot, () => new Run(slot, true).perform(start));
    return slot.last as Instance;
  } catch (error) {
    const root = slot.last as Instance;
    const failed = failuresBeneath(root);
    adoptUnseen();
    evictChanged([...planCleanup(root, thrownIn(error).at(-1)), ...dropPending()]);
    throw explain(slot, error, failed);
  }
}

/** Node's own error, except where that would leave the user guessing. */
function explain(slot: Slot, error: unknown, failed: readonly Instance[]): unknown {
  const stamp = fileStamp(slot.file);
  if (stamp.error) return unreadable(slot.file, stamp.error);
  if (stamp.value === undefined) {
    return notFound(`Cannot find module '${slot.file}'. It is gone: put it back, or use its new name.`);
  }
  if (codeOf(error) === 'ERR_REQUIRE_ASYNC_MODULE' && looksEs(slot.file)) return needsAwait(slot);
  return explainTypeScript(
    error,
    failed.map((instance) => instance.file),
  );
}

function needsAwait({ file }: Slot): RelmodError {
  const message = `${shown(file)} has top-level await in its graph, so an access cannot load it. Call: await relmod.load(path).`;
  return new RelmodError('RELMOD_NEEDS_AWAIT', message);
}
