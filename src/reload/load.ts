/** Checks and loads one file on behalf of a handle. */
import { RelmodError, codeOf } from '../common/errors';
import { displayPath } from '../common/messages';
import { options } from '../common/options';
import { now } from '../common/time';
import { filesThatThrew } from '../files/call-stack';
import { beginCheck } from '../files/change-source';
import type { Instance } from '../graph/instance';
import { failuresUnder, planCleanup } from '../graph/plan';
import { cached } from '../loader/cache';
import { cacheExports, importUrl, looksLikeEsm, withSourceLocation } from '../loader/esm';
import { loadFile, withSpecGlobals } from '../loader/handle-load';
import { assertNotData, explainLoadError, needsAwait } from '../loader/load-errors';
import { cachedInstance } from './adopt';
import { type Eviction, evictStale, evictWithDependents } from './check';
import { markBehindHandle } from './edges';
import { dropPlaceholders, esmInstanceOf, finishImports, recordMissedImports, urlOf } from './imports';
import { ModuleRun } from './module-run';
import { runReload } from './reload';
import { type FileRecord, esm, fileRecord, loadedByPackages } from './state';
import { watchImports } from './versions';

/** Evicts whatever is stale in the file and its dependencies, whatever the `check` option says. Runs no module. */
export function evictStaleUnder(record: FileRecord): Eviction {
  beginCheck();
  recordMissedImports();
  const instance = cachedInstance(record.file);
  // `record.instances` includes instances that other code has taken out of the cache.
  const roots = instance?.file === record.file || !instance ? record.instances : [instance];
  return evictStale(loadedByPackages.size === 0 ? roots : [...roots, ...loadedByPackages]);
}

/** The instance of the file that is loaded now, if any. Does not check for changes. */
export function loadedInstance({ file, last }: FileRecord): Instance | undefined {
  return cachedInstance(file) ?? (last?.uncached && last.state === 'live' ? last : undefined);
}

export function assertEverLoaded({ file, last, esmInstance }: FileRecord): void {
  if (last || esmInstance || cached(file)) return;
  const message = `${displayPath(file)} has never been loaded. Load it first, with relmod.at or require.`;
  throw new RelmodError('RELMOD_NOT_LOADED', message);
}

/** The loaded instance, after loading the file if there is none. */
export function ensureLoaded(record: FileRecord): Instance {
  const instance = loadedInstance(record) ?? loadThroughCycle(record) ?? runFile(record);
  instance.usedExternally = true;
  markBehindHandle(instance);
  // ES modules that bypassed the import hook may be stale. They can only be checked now that they have been found.
  return recordMissedImports() && evictStaleUnder(record).evicted.length > 0 ? ensureLoaded(record) : instance;
}

/** Many require cycles only work when a certain member loads first, so start from the same member as last time. */
function loadThroughCycle(record: FileRecord): Instance | undefined {
  const entry = record.cycleEntry === undefined ? undefined : fileRecord(record.cycleEntry);
  record.cycleEntry = undefined;
  if (!entry?.evicted || entry.runAsMain || cached(entry.file)) return undefined;
  try {
    runFile(entry);
  } catch {
    // The edit may have removed the cycle. If the error affects our file too, loading that file will throw it again.
  }
  if (options.check !== 'manual') evictStaleUnder(record);
  return loadedInstance(record);
}

function runFile(record: FileRecord): Instance {
  if (record.pendingImport) throw needsAwait(record.file);
  assertNotData(record.file);
  const nodeLoad = (): unknown => (record.runAsMain ? record.runAsMain() : loadFile(record.file));
  const run = (): unknown => ModuleRun.begin(record, { behindHandle: true }).perform(nodeLoad);
  try {
    runReload(record, () => withSpecGlobals(record.file, run));
    return record.last as Instance;
  } catch (error) {
    const root = record.last as Instance;
    const innermost = failuresUnder(root).at(-1)?.file;
    recordMissedImports();
    evictWithDependents([...planCleanup(root, filesThatThrew(error).at(-1)), ...dropPlaceholders()]);
    throw explainLoadError(record.file, error, innermost);
  }
}

/** Checks and loads a file. It uses `import()` only for top-level await, which `require` cannot load. */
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
    const customLoad = null;
    runReload(record, () => ModuleRun.begin(record, { behindHandle: true }).perform(addToCache, customLoad), startedAt);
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
  esm.loadDepth++;
  try {
    const instance = esmInstanceOf(record);
    markBehindHandle(instance);
    return await importUrl(urlOf(instance));
  } catch (error) {
    throw withSourceLocation(error);
  } finally {
    esm.loadDepth--;
    esm.awaitedReloads.splice(esm.awaitedReloads.indexOf(reload), 1);
    if (esm.awaitedReloads.length === 0) finishImports(0);
  }
}
