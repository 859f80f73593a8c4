/** What the app has put into a package, where a second run would find the old entry still standing. */
import { callers, isReplaced } from '../../effects/owner';
import type { Instance } from '../../reload';

const entries = new Map<unknown, { owners: Instance[]; forget(): void }>();

/** `thing` belongs to the modules that are calling now, and `forget` takes it out. */
export function noteEntry(thing: unknown, forget: () => void): void {
  entries.set(thing, { owners: callers(), forget });
}

export function ownersOf(thing: unknown): Instance[] | undefined {
  return entries.get(thing)?.owners;
}

/** Call before the new code runs, or `mongoose.models.User || mongoose.model(…)` would keep the old model. */
export function forgetReplacedEntries(): void {
  for (const [thing, { owners, forget }] of entries) {
    if (!owners.some(isReplaced)) continue;
    entries.delete(thing);
    forget();
  }
}
