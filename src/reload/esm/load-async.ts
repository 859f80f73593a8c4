/** Loads modules that use top-level await, which only `import()` can do. */
import { now } from '../../common/clock';
import { codeOf } from '../../common/errors';
import { filesThatThrew } from '../../files/call-stack';
import type { Instance } from '../../graph/instance';
import { planCleanup } from '../../graph/plan';
import { cached } from '../../loader/cache';
import { cacheExports, looksLikeEsm, withSourceLocation } from '../../loader/esm';
import { importUrl } from '../../loader/import-url';
import { evictWithDependents } from '../check/check';
import { markBehindHandle } from '../record/edges';
import { ModuleRun } from '../record/run';
import { ensureLoaded, evictStaleUnder } from '../replace/load';
import { runReload } from '../replace/reload';
import { type FileRecord, esm } from '../state';
import { dropPlaceholders, esmInstanceOf, finishImports, urlOf } from './imports';
import { watchImports } from './versions';

/** Checks and loads a file. It uses `import()` only if loading synchronously is impossible. */
export async function loadAsync(record: FileRecord): Promise<Instance> {
  while (record.pendingImport) await record.pendingImport.catch(() => undefined);
  evictStaleUnder(record);
  try {
    return ensureLoaded(record);
  } catch (error) {
    const needsImport = ['RELMOD_NEEDS_AWAIT', 'ERR_REQUIRE_ESM'].includes(codeOf(error) as string);
    if (!needsImport || !looksLikeEsm(record.file)) throw error;
  }
  await (record.pendingImport = importAndCache(record).finally(() => (record.pendingImport = undefined)));
  return ensureLoaded(record);
}

/** Imports the file, then puts its exports in `require.cache` as if `require` had loaded it. */
async function importAndCache(record: FileRecord): Promise<void> {
  const startedAt = now();
  // The import resets `evicted`, but the run that is recorded below, or the next attempt, must still count as a reload.
  const { file, evicted } = record;
  watchImports(true);
  try {
    const { exports } = await importFile(record);
    record.evicted = evicted;
    const addToCache = (): unknown => (cached(file) ?? cacheExports(file, exports), exports);
    const [behindHandle, customLoad] = [true, null];
    runReload(record, () => new ModuleRun(record, behindHandle).perform(addToCache, customLoad), startedAt);
  } catch (error) {
    // Node remembers the error for these URLs, even if its cause was not in the files. New versions get new URLs.
    const root = record.esmInstance;
    if (root && !root.pinned) {
      evictWithDependents([root, ...planCleanup(root, filesThatThrew(error).at(-1)), ...dropPlaceholders()]);
    }
    record.evicted = evicted;
    throw error;
  }
}

async function importFile(record: FileRecord): Promise<{ exports: unknown }> {
  const reload = record.beginReload();
  esm.awaitedReloads.push(reload);
  try {
    const instance = esmInstanceOf(record);
    markBehindHandle(instance);
    return await importUrl(urlOf(instance));
  } catch (error) {
    throw withSourceLocation(error);
  } finally {
    esm.awaitedReloads.splice(esm.awaitedReloads.indexOf(reload), 1);
    if (esm.awaitedReloads.length === 0) finishImports(0);
  }
}
