/** Has Node load the current version of an ES module, under a new URL if it has changed. */
import { displayPath, trace } from '../common/messages';
import { fileStamp, mayBeEdited } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { cached, cachedFiles, uncache } from '../loader/cache';
import { cacheExports, importUrl, isPending, looksLikeEsm, requireUrl, withSourceLocation } from '../loader/esm';
import { mainFile } from '../loader/node';
import { cachedInstance } from './adopt';
import { discardReplaced } from './discard';
import { markBehindHandle } from './edges';
import { confirmSource, knownInstance, loadingInstance } from './instances';
import { type FileRecord, engine, esm, fileRecord } from './state';
import { runUnloads } from './unload';
import { createEsmInstance, linkLoaders, urlOf, watchImports } from './versions';

/**
 * The file's current ESM instance. If there is none, unloads the old one and creates the next, for Node to load. Pass
 * `willFinish` if `finishImports` will be called after that load. We never see the end of a plain `import`.
 */
export function versionToImport(record: FileRecord, { willFinish }: { willFinish: boolean }): Instance {
  if (record.currentEsmInstance) return record.currentEsmInstance;
  const { file } = record;
  const isFirst = record.esmInstance === undefined;
  const reload = engine.reload ?? esm.awaitedReloads.at(-1);
  discardReplaced(record, reload);
  runUnloads();
  trace?.(`${isFirst ? 'import' : 'import again'} ${displayPath(file)}`);
  if (!isFirst) dropPlaceholder(file);
  fileStamp(file).readFresh();
  // The plain URL may have been imported before the hook was installed. Share that module, unless it could be outdated.
  const usesPlainUrl = isFirst && (!esm.hookInstalled || file === mainFile() || !mayBeEdited(file));
  const instance = addEsmVersion(record, usesPlainUrl ? 'plain' : 'new');
  esm.stackTracesSinceImport = 0;
  if (willFinish) {
    (instance.module as NodeJS.Module).loaded = false;
    esm.importing.set(instance, fileStamp(file).ctime);
  }
  // This import is an ES module's new run. If a `require` began the run, that resets the flag when it succeeds.
  if (looksLikeEsm(file) && !loadingInstance(file)) record.nextRunIsReload = false;
  const willRun = looksLikeEsm(file) || !cached(file);
  if (willRun) reload?.ran.push(instance);
  return instance;
}

/** Creates an ESM instance, and links it to the instance that `require` has of the same file, if any. */
export function addEsmVersion(record: FileRecord, url: 'plain' | 'new'): Instance {
  const instance = createEsmInstance(record, url);
  const required = loadingInstance(record.file) ?? cachedInstance(record.file);
  if (required) linkLoaders(required, instance);
  return instance;
}

/** Loads an ES module for `require`. Node's own way, `nodeLoad`, can only load the plain URL. */
export function requireEsm(record: FileRecord, nodeLoad: () => unknown): unknown {
  const outerImports = esm.importing.size;
  try {
    const instance = versionToImport(record, { willFinish: true });
    if (instance.esmVersion === 0) return nodeLoad();
    const exports = requireUrl(urlOf(instance));
    // If an edit turned the file into CommonJS, the ES module loader has put it in the cache already.
    if (!cached(record.file)) cacheExports(record.file, exports);
    return cached(record.file)?.exports;
  } catch (error) {
    throw withSourceLocation(error);
  } finally {
    finishImports(outerImports);
  }
}

/** Loads an ES module with `import()`, for a handle. */
export async function importEsm(record: FileRecord): Promise<{ exports: unknown }> {
  const reload = record.beginReload();
  esm.awaitedReloads.push(reload);
  try {
    watchImports(true);
    const instance = versionToImport(record, { willFinish: true });
    markBehindHandle(instance);
    return await importUrl(urlOf(instance));
  } catch (error) {
    throw withSourceLocation(error);
  } finally {
    esm.awaitedReloads.splice(esm.awaitedReloads.indexOf(reload), 1);
    // The modules of imports that overlap cannot be told apart, so they all finish with the last.
    if (esm.awaitedReloads.length === 0) finishImports(0);
  }
}

/** Marks the modules in `esm.importing` as loaded, except the first `outerImports`, whose load is still going on. */
function finishImports(outerImports: number): void {
  for (const [instance, ctime] of [...esm.importing].slice(outerImports)) {
    esm.importing.delete(instance);
    if (instance.module) instance.module.loaded = true;
    confirmSource(instance, ctime);
  }
}

/**
 * A placeholder is the cache entry that Node makes for an imported CommonJS file before it runs. After a failed import,
 * Node would go on using the export names that it found then. This removes them all, and returns their ESM instances.
 */
export function dropPlaceholders(): Instance[] {
  const dropped = esm.hookInstalled && esm.importing.size === 0 ? cachedFiles().filter(dropPlaceholder) : [];
  return dropped.flatMap((file) => fileRecord(file).esmInstance ?? []);
}

/** Returns whether the file had a placeholder. */
function dropPlaceholder(file: string): boolean {
  const entry = cached(file);
  if (!entry || !isPending(entry) || knownInstance(entry) || !isTracked(file)) return false;
  uncache(file, entry);
  return true;
}
