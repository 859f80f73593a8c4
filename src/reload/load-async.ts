/** Loads a graph with top-level await, which only `import()` can. */
import { codeOf } from '../errors';
import { planCleanup } from '../graph/plan';
import { cached } from '../loader/cache';
import { thrownIn } from '../loader/caller';
import { cacheExports, importUrl, looksEs } from '../loader/es';
import { legacyOf, reloading } from './attempt';
import { evictChanged } from './check';
import { copyOf, dropPending, importInBackground, urlOf } from './imports';
import { watchImports } from './import-hook';
import { checkSlot, loadSlot } from './live';
import type { Slot } from './registry';
import { Run } from './run';
import { markReached } from './edges';

/** Brings `slot` up to date, by the synchronous way wherever that can. */
export async function loadAwaiting(slot: Slot): Promise<void> {
  while (slot.awaiting) await slot.awaiting.catch(() => undefined);
  checkSlot(slot);
  try {
    return void loadSlot(slot);
  } catch (error) {
    const onlyImportCan = ['RELMOD_NEEDS_AWAIT', 'ERR_REQUIRE_ESM'].includes(codeOf(error) as string);
    if (!onlyImportCan || !looksEs(slot.file)) throw error;
  }
  await (slot.awaiting = importSlot(slot).finally(() => (slot.awaiting = undefined)));
  loadSlot(slot);
}

async function importSlot(slot: Slot): Promise<void> {
  const began = performance.now();
  const { evicted } = slot;
  watchImports(true);
  try {
    const { exports } = await importInBackground(legacyOf(slot), () => {
      const copy = copyOf(slot);
      markReached(copy);
      return importUrl(urlOf(copy));
    });
    slot.evicted = evicted;
    const enter = (): unknown => (cached(slot.file) ?? cacheExports(slot.file, exports), exports);
    reloading(slot, () => new Run(slot, true).perform(enter, null), began);
  } catch (error) {
    // Node would give the same error for these URLs for ever, even if its cause lay outside the files.
    const root = slot.imported;
    if (root && !root.fixed) evictChanged([root, ...planCleanup(root, thrownIn(error).at(-1)), ...dropPending()]);
    slot.evicted = evicted;
    throw error;
  }
}
