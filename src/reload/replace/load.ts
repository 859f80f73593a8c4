/** Checks and loads one file on behalf of a handle. */
import { RelmodError, codeOf, notFound, unreadable } from '../../common/errors';
import { displayPath } from '../../common/messages';
import { options } from '../../common/options';
import { filesThatThrew } from '../../files/call-stack';
import { beginCheck } from '../../files/change-source';
import { fileStamp } from '../../files/stamp';
import type { Instance } from '../../graph/instance';
import { failuresUnder, planCleanup } from '../../graph/plan';
import { cached } from '../../loader/cache';
import { looksLikeEsm } from '../../loader/esm';
import { assertNotData, explainUnknownType } from '../../loader/file-types';
import { loadFile } from '../../loader/handle-load';
import { explainTypeScript } from '../../loader/typescript';
import { type Eviction, evictStale, evictWithDependents } from '../check/check';
import { dropPlaceholders } from '../esm/imports';
import { recordMissedImports } from '../esm/missed-imports';
import { cachedInstance } from '../record/adopt';
import { markBehindHandle } from '../record/edges';
import { ModuleRun } from '../record/run';
import { type FileRecord, fileRecord, loadedByPackages } from '../state';
import { runReload } from './reload';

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
  record.current = instance;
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
  try {
    runReload(record, () => new ModuleRun(record, true).perform(nodeLoad));
    return record.last as Instance;
  } catch (error) {
    const root = record.last as Instance;
    const failedFiles = failuresUnder(root).map((instance) => instance.file);
    recordMissedImports();
    evictWithDependents([...planCleanup(root, filesThatThrew(error).at(-1)), ...dropPlaceholders()]);
    throw explainLoadError(record.file, error, failedFiles);
  }
}

/** Returns Node's own error, unless that would leave the user guessing at the cause. */
function explainLoadError(file: string, error: unknown, failedFiles: readonly string[]): unknown {
  const stamp = fileStamp(file);
  if (stamp.error) return unreadable(file, stamp.error);
  if (stamp.value === undefined)
    return notFound(`Cannot find module '${file}'. It is gone: put it back, or use its new name.`);
  if (codeOf(error) === 'ERR_REQUIRE_ASYNC_MODULE' && looksLikeEsm(file)) return needsAwait(file);
  return explainTypeScript(explainUnknownType(file, error), failedFiles);
}

function needsAwait(file: string): RelmodError {
  const message = `${displayPath(file)} has top-level await in its graph, so an access cannot load it. Call: await relmod.load(path).`;
  return new RelmodError('RELMOD_NEEDS_AWAIT', message);
}
