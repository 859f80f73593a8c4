/** One run of one tracked file. */
import { fileStamp } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { cached } from '../loader/cache';
import { looksEs, runPending } from '../loader/es';
import { forgetSourceMap } from '../loader/typescript';
import { UNKNOWN } from './adopt';
import { openAttempt } from './attempt';
import { believeOwnFile } from './beliefs';
import { retire } from './evict';
import { isEs, noteRequired, pair, requireEs } from './imports';
import { watchImports } from './import-hook';
import { type Slot, bind, boundInstance, createInstance, engine, isDisplaced, loading } from './registry';
import { enqueue, needsUnload, runUnloads } from './unload';

/** Making one begins it. Node must then be asked for the file, and `finish` called; `perform` does both. */
export class Run {
  /** How to load the file, where asking Node as usual would not. */
  readonly detour: ((native: () => unknown) => unknown) | undefined;
  /** Takes what the file threw. Only a reload wants it: a `catch` moves the line that Node shows for an uncaught error. */
  readonly failed: ((error: unknown) => void) | undefined;
  private readonly slot: Slot;
  private readonly instance: Instance;

  constructor(slot: Slot, reached: boolean) {
    const attempt = openAttempt();
    retire(slot, attempt?.legacy);
    runUnloads();
    this.slot = slot;
    const instance = (this.instance = createInstance(slot));
    instance.reached = reached;
    // Stamp first: an edit made while the module loads must still look new next time.
    const stamp = fileStamp(slot.file);
    const content = slot.last ? stamp.lookNow() : stamp.look();
    believeOwnFile(instance, content);
    watchImports(stamp.syntax.imports || looksEs(slot.file));
    if (slot.evicted) forgetSourceMap(slot.file);
    if (slot.imported?.state === 'live') pair(instance, slot.imported);
    if (slot.lastGood !== undefined && slot.lastGood !== content) attempt?.legacy.changed.add(slot.file);
    attempt?.ran.push(instance);
    this.failed = attempt?.noteError;
    this.detour = detourFor(slot);
    loading.push(instance);
  }

  perform(native: () => unknown, detour: Run['detour'] | null = this.detour): unknown {
    let exports: unknown;
    let ok = false;
    try {
      exports = detour ? detour(native) : native();
      ok = true;
      return exports;
    } catch (error) {
      this.failed?.(error);
      throw error;
    } finally {
      this.finish(ok, exports);
    }
  }

  /** Leaves the instance, good or failed, in `slot.last`. */
  finish(ok: boolean, exports: unknown): void {
    loading.pop();
    this.slot.last = this.instance;
    if (ok) succeed(this.slot, this.instance, exports);
    else fail(this.instance);
  }
}

function detourFor(slot: Slot): Run['detour'] {
  if (slot.runAsMain || !engine.active) return undefined;
  // An entry that is already there is the ES loader's, for a file that it has found to be CommonJS.
  if (cached(slot.file)) return () => runPending(slot.file);
  return isEs(slot) ? (native) => requireEs(slot, native) : undefined;
}

function succeed(slot: Slot, instance: Instance, exports: unknown): void {
  // A module may delete its own cache entry, and a hook beneath ours may answer without making one.
  const entry = cached(slot.file);
  if (entry && !boundInstance(entry)) bind(instance, entry);
  else if (!instance.module) bind(instance, { exports, loaded: true } as NodeJS.Module);
  noteRequired(slot, instance);
  instance.uncached = isDisplaced(instance);
  for (const { child } of instance.edges.values()) child.uncached ||= isDisplaced(child);
  slot.evicted = false;

  const stamp = fileStamp(slot.file);
  slot.lastGood = instance.beliefs.get(stamp);
  // Node read the file after we did. If a save fell between, the same bytes coming back would hide it.
  const { ctime } = stamp;
  if (stamp.young && !instance.fixed && stamp.lookNow() !== undefined && stamp.ctime !== ctime) {
    instance.beliefs.set(stamp, UNKNOWN);
  }
}

function fail(instance: Instance): void {
  instance.state = 'failed';
  instance.module = undefined;
  if (!engine.active || !needsUnload(instance)) return;
  enqueue([instance]);
  runUnloads();
}
