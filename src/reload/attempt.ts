/** A reload from start to end: the outermost run of an evicted file, with all that it requires. */
import { fileStamp } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { bequeath, cached } from '../loader/cache';
import { reportReload } from './events';
import { Legacy, prune } from './evict';
import { type Slot, slotFor } from './registry';
import { type Widened, widen } from './widen';

export type Try = { errors: Set<unknown>; ran: Instance[] } & (
  { ok: true; exports: unknown } | { ok: false; error: unknown }
);

export class Attempt {
  readonly legacy: Legacy;
  /** The instances that began in the current try. */
  ran: Instance[] = [];
  /** What they threw, whether or not a parent caught it. */
  private errors = new Set<unknown>();

  constructor(legacy: Legacy) {
    this.legacy = legacy;
  }

  readonly noteError = (error: unknown): void => void this.errors.add(error);

  tryOnce(load: () => unknown): Try {
    const record = { ran: (this.ran = []), errors: (this.errors = new Set()) };
    try {
      return { ...record, ok: true, exports: load() };
    } catch (error) {
      return { ...record, ok: false, error };
    }
  }
}

let open: Attempt | undefined;
/** A reload that failed, or has only unloaded so far, leaves its legacy to the next one of the same file. */
const unsettled = new Map<Slot, Legacy>();

export function openAttempt(): Attempt | undefined {
  return open;
}

export function legacyOf(slot: Slot): Legacy {
  const legacy = unsettled.get(slot) ?? new Legacy();
  unsettled.set(slot, legacy);
  return legacy;
}

/**
 * Calls `load`, which must run `slot`, as a reload if that is what it is. It may be called more than once.
 * `began` is given where a part of the reload had to be awaited.
 */
export function reloading(slot: Slot, load: () => unknown, began?: number): unknown {
  if (open) unsettled.delete(slot);
  if (open || !slot.evicted) return load();

  began ??= performance.now();
  const attempt = (open = new Attempt(legacyOf(slot)));
  let result: Widened;
  try {
    result = widen(attempt.tryOnce(load), () => attempt.tryOnce(load), attempt.legacy);
  } finally {
    open = undefined;
  }
  const { legacy } = attempt;
  legacy.copies = [...legacy.copies, ...result.ran].filter((instance) => instance.isCopy && instance.state === 'live');
  if (!result.ok) throw result.error;

  unsettled.delete(slot);
  for (const [file, old] of legacy.modules) bequeath(old, cached(file));
  const ran = [...result.ran, ...legacy.copies];
  for (const instance of ran) for (const { child } of instance.edges.values()) legacy.needed.delete(child);
  prune([...legacy.needed]);
  const event = {
    file: slot.file,
    changed: [...legacy.changed].sort(),
    loaded: [...new Set(ran.map((instance) => instance.file))],
    ms: performance.now() - began,
  };
  reportReload(result.widened ? { ...event, widened: result.widened } : event, findSkipped(legacy));
  return result.exports;
}

/** The sign that a kept object holds an old value: unchanged code no longer requires a file that went stale. */
function findSkipped({ expected }: Legacy): string[] {
  const skipped = expected.filter(({ parent, content, key, child }) => {
    const now = slotFor(parent).last;
    if (now?.state !== 'live' || now.edges.has(key) || now.beliefs.get(fileStamp(parent)) !== content) return false;
    return !cached(child) && fileStamp(child).look() !== undefined;
  });
  return [...new Set(skipped.map(({ child }) => child))];
}
