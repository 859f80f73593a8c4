/** Chooses the version of an ES module that an `import` or a `require` gets. */
import { displayPath } from '../../common/messages';
import { trace } from '../../common/trace';
import { fileStamp, mayBeEdited } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import type { Instance } from '../../graph/instance';
import { cached, cachedFiles, uncache } from '../../loader/cache';
import { cacheExports, isPending, looksLikeEsm, requireUrl, versionedUrl, withSourceLocation } from '../../loader/esm';
import { mainFile } from '../../loader/node';
import { knownInstance, loadingInstance } from '../instances';
import { cachedInstance } from '../record/adopt';
import { confirmSource } from '../record/inputs';
import { discardReplaced } from '../replace/evict';
import { runUnloads } from '../replace/unload';
import { type FileRecord, engine, esm, fileRecord } from '../state';
import { createEsmInstance, linkLoaders } from './versions';

/** The file's current ESM instance. If there is none, creates one under a URL that Node has not loaded yet. */
export function esmInstanceOf(record: FileRecord): Instance {
  if (record.esmInstance?.state === 'live') return record.esmInstance;
  const { file } = record;
  const { attempt } = engine;
  const reload = attempt?.reload ?? esm.awaitedReloads.at(-1);
  discardReplaced(record, reload);
  runUnloads();
  fileStamp(file).readFresh();
  esm.looksSinceImport = 0;
  const isNew = record.esmVersion < 0;
  trace?.(`${isNew ? 'import' : 'import again'} ${displayPath(file)}`);
  // The plain URL may have been imported before the hook was installed. Share that module, unless it could be outdated.
  const usePlainUrl = isNew && (!esm.hookInstalled || file === mainFile() || !mayBeEdited(file));
  if (!isNew) {
    esm.oldVersions++;
    dropPlaceholder(file);
  }
  const instance = addEsmVersion(record, usePlainUrl ? 0 : Math.max(record.esmVersion, 0) + 1);
  if (looksLikeEsm(file) && !loadingInstance(file)) record.evicted = false;
  if (esm.requireDepth + esm.awaitedReloads.length > 0) {
    (instance.module as NodeJS.Module).loaded = false;
    esm.importing.push(instance);
    esm.importedAt.set(instance, fileStamp(file).ctime);
  }
  if (looksLikeEsm(file) || !cached(file)) (attempt?.ran ?? reload?.esmInstances)?.push(instance);
  return instance;
}

/** Creates an ESM instance, and links it to the instance that `require` has of the same file, if any. */
export function addEsmVersion(record: FileRecord, version: number): Instance {
  const instance = createEsmInstance(record, version);
  const required = loadingInstance(record.file) ?? cachedInstance(record.file);
  if (required) linkLoaders(required, instance);
  return instance;
}

export function urlOf({ file, esmVersion = 0 }: Instance): string {
  return versionedUrl(file, esmVersion);
}

/** Loads an ES module for `require`. Node's own way, `nodeLoad`, can only load the plain URL. */
export function requireEsm(record: FileRecord, nodeLoad: () => unknown): unknown {
  const alreadyImporting = esm.importing.length;
  esm.requireDepth++;
  try {
    const instance = esmInstanceOf(record);
    if (instance.esmVersion === 0) return nodeLoad();
    const exports = requireUrl(urlOf(instance));
    // If an edit turned the file into CommonJS, the ES module loader has put it in the cache already.
    if (!cached(record.file)) cacheExports(record.file, exports);
    return cached(record.file)?.exports;
  } catch (error) {
    throw withSourceLocation(error);
  } finally {
    esm.requireDepth--;
    finishImports(alreadyImporting);
  }
}

/** Marks the modules in `esm.importing` as loaded, from index `start` on. */
export function finishImports(start: number): void {
  for (const instance of esm.importing.splice(start)) {
    if (instance.module) instance.module.loaded = true;
    confirmSource(instance, esm.importedAt.get(instance) as number);
  }
}

/**
 * After a failed import, removes the cache entries that Node made for CommonJS files which never ran. Node would go on
 * using the export names that it found in them. Returns the ESM instances of those files.
 */
export function dropPlaceholders(): Instance[] {
  const files = esm.hookInstalled && esm.importing.length === 0 ? cachedFiles().filter(dropPlaceholder) : [];
  return files.flatMap((file) => fileRecord(file).esmInstance ?? []);
}

function dropPlaceholder(file: string): boolean {
  const entry = cached(file);
  if (!entry || !isPending(entry) || knownInstance(entry) || !isTracked(file)) return false;
  uncache(file, entry);
  return true;
}
