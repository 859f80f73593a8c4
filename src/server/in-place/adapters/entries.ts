/**
 * Tracks what the app has registered with a package, such as a mongoose model. Packages are not reloaded, so an old
 * entry must be removed before its module runs again.
 */
import { callers, isReplaced } from '../../../effects/owner';
import type { Instance } from '../../../reload';

const entries = new Map<unknown, { owners: Instance[]; remove(): void }>();

/** Records that the modules on the stack registered `entry`. `remove` is called once any of them has been replaced. */
export function trackEntry(entry: unknown, remove: () => void): void {
  entries.set(entry, { owners: callers(), remove });
}

export function ownersOf(entry: unknown): Instance[] | undefined {
  return entries.get(entry)?.owners;
}

/**
 * Removes the entries of replaced modules. Call this before the new code runs, or
 * `mongoose.models.User || mongoose.model(…)` would keep the old model.
 */
export function forgetReplacedEntries(): void {
  for (const [entry, { owners, remove }] of entries) {
    if (!owners.some(isReplaced)) continue;
    entries.delete(entry);
    remove();
  }
}
