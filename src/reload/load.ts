/** Loads one file on behalf of a handle. */
import { RelmodError, codeOf } from '../common/errors';
import { displayPath } from '../common/messages';
import { options } from '../common/options';
import { now } from '../common/time';
import { filesThatThrew } from '../files/call-stack';
import type { Instance } from '../graph/instance';
import { failuresUnder, planCleanup } from '../graph/plan';
import { cached } from '../loader/cache';
import { cacheExports, looksLikeEsm } from '../loader/esm';
import { loadFile, withSpecGlobals } from '../loader/handle-load';
import { assertNotData, explainLoadError, needsAwait } from '../loader/load-errors';
import { cachedInstance } from './adopt';
import { checkFile } from './check';
import { markBehindHandle } from './edges';
import { dropPlaceholders, importEsm } from './esm-load';
import { evictWithDependents } from './evict';
import { recordMissedImports } from './missed-imports';
import { beginRun } from './module-run';
import { runReload } from './reload';
import { type FileRecord, fileRecord } from './state';

/** The instance of the file that is loaded now, if any. Does not check for changes. */
export function loadedInstance({ file, last }: FileRecord): Instance | undefined {
  // A module that deletes its own cache entry is still loaded. Running it at every access would reset its state.
  return cachedInstance(file) ?? (last?.uncached && last.state === 'live' ? last : undefined);
}

export function assertEverLoaded({ file, last, esmInstance }: FileRecord): void {
  if (last || esmInstance || cached(file)) return;
  const message = `${displayPath(file)} has never been loaded. Load it first, with relmod.at or require.`;
  throw new RelmodError('RELMOD_NOT_LOADED', message);
}

/** The loaded instance, after loading the file if there is none. */
export function ensureLoaded(record: FileRecord): Instance {
  const instance = loadedInstance(record) ?? runInCycleOrder(record);
  instance.usedExternally = true;
  markBehindHandle(instance);
  // ES modules that bypassed the import hook may be stale. They can only be checked now that they have been found.
  const wasStale = recordMissedImports() && checkFile(record).evicted.length > 0;
  return wasStale ? ensureLoaded(record) : instance;
}

/** Many require cycles only work when a certain member loads first, so start from the same member as last time. */
function runInCycleOrder(record: FileRecord): Instance {
  const first = record.cycleEntry === undefined ? undefined : fileRecord(record.cycleEntry);
  if (!first?.evicted || first.runAsMain || cached(first.file)) return runFile(record);
  const previous = record.last;
  // The file's own error, from a run in the right order. A run in the wrong order may throw a misleading one.
  let ownFailure: { error: unknown } | undefined;
  try {
    runFile(first);
  } catch (error) {
    if (record.last !== previous && record.last?.state === 'failed') ownFailure = { error };
  }
  if (options.check !== 'manual') checkFile(record);
  try {
    // The edit may have removed the cycle, or changed the order that it needs.
    return loadedInstance(record) ?? runFile(record);
  } catch (error) {
    throw ownFailure ? ownFailure.error : error;
  }
}

function runFile(record: FileRecord): Instance {
  if (record.pendingImport) throw needsAwait(record.file);
  assertNotData(record.file);
  const nodeLoad = (): unknown => (record.runAsMain ? record.runAsMain() : loadFile(record.file));
  const run = (): unknown => beginRun(record, { behindHandle: true }).perform(nodeLoad);
  try {
    runReload(record, () => withSpecGlobals(record.file, run));
    return record.last as Instance;
  } catch (error) {
    const root = record.last as Instance;
    const innermost = failuresUnder(root).at(-1)?.file;
    recordMissedImports();
    evictWithDependents(unusableAfter(error, root));
    throw explainLoadError(record.file, error, innermost);
  }
}

/** Checks and loads a file. It uses `import()` only for top-level await, which `require` cannot load. */
export async function loadAsync(record: FileRecord): Promise<Instance> {
  while (record.pendingImport) await record.pendingImport.catch(() => undefined);
  checkFile(record);
  // Both the attempt below and the import change this flag.
  const isReload = record.evicted;
  try {
    return ensureLoaded(record);
  } catch (error) {
    const needsImport = ['RELMOD_NEEDS_AWAIT', 'ERR_REQUIRE_ESM'].includes(codeOf(error) as string);
    if (!needsImport || !looksLikeEsm(record.file)) throw error;
  }
  record.pendingImport = importAndCache(record, isReload).finally(() => (record.pendingImport = undefined));
  await record.pendingImport;
  return ensureLoaded(record);
}

/** Imports the file, then puts its exports in `require.cache` as if `require` had loaded it. */
async function importAndCache(record: FileRecord, isReload: boolean): Promise<void> {
  const startedAt = now();
  try {
    const { exports } = await importEsm(record);
    record.evicted = isReload;
    const addToCache = (): void => {
      const run = beginRun(record, { behindHandle: true });
      if (!cached(record.file)) cacheExports(record.file, exports);
      run.finish(true, exports);
    };
    runReload(record, addToCache, startedAt);
  } catch (error) {
    // Node remembers the error for these URLs, even if its cause was not in the files. New versions get new URLs.
    const root = record.esmInstance;
    if (root && !root.pinned) evictWithDependents([root, ...unusableAfter(error, root)]);
    record.evicted = isReload;
    throw error;
  }
}

/** The modules that the failed load of `root` has left in a state that the next load must not find. */
function unusableAfter(error: unknown, root: Instance): Instance[] {
  return [...planCleanup(root, filesThatThrew(error).at(-1)), ...dropPlaceholders()];
}
