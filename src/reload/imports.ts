/** Handles each `import`: records the edge, and chooses the version of the ES module that it gets. */
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { URL, pathToFileURL } from 'node:url';
import { displayPath, trace } from '../common/messages';
import { options } from '../common/options';
import { beginCheck } from '../files/change-source';
import { UNKNOWN_VALUE } from '../files/input';
import { fileStamp, mayBeEdited, readSource } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { cached, cachedFiles, uncache } from '../loader/cache';
import {
  cacheExports,
  canReloadEsm,
  isPending,
  looksLikeEsm,
  parseUrl,
  requireUrl,
  versionedUrl,
  withSourceLocation,
} from '../loader/esm';
import { type Resolved, mainFile } from '../loader/node';
import { type Resolution, isPath, resolution } from '../resolve/resolution';
import { cachedInstance, currentInstance } from './adopt';
import { evictStale } from './check';
import { EdgeKey, addRequireEdge } from './edges';
import { discardReplaced } from './evict';
import { confirmSource, isLoading, knownInstance, loadingInstance } from './instances';
import { type FileRecord, engine, esm, fileRecord } from './state';
import { runUnloads } from './unload';
import { createEsmInstance, linkLoaders, loadsAsEsm, watchImports } from './versions';

export function onImport(specifier: string, parentUrl: string | undefined, next: () => Resolved): Resolved {
  if (options.check === 'off') return next();
  const parent = parseUrl(parentUrl);
  const importer = parent && isTracked(parent.file) ? findImporter(parent.file, parent.version) : undefined;
  if (importer) esm.withMissedImports.delete(importer);
  const ourResolution = importer && importResolution(specifier, importer.file);
  const resolved = ourResolution && importer ? resolveFresh(ourResolution, importer, next) : next();
  const target = parseUrl(resolved.url);
  if (!target || target.version > 0 || !isTracked(target.file)) return resolved;

  const record = fileRecord(target.file);
  // Replaced code that is still running has no instance, but should get fresh modules too.
  const isReplaced = !importer && parent !== undefined && parent.version > 0;
  const mustCheck = importer?.behindHandle || isReplaced || (parent && esm.checkedImporters.has(parent.file));
  if (mustCheck && options.check !== 'manual') {
    if (esm.importing.size === 0) beginCheck();
    cachedInstance(record.file); // Adopts the file if it was required without our hook.
    evictStale(record.instances.filter((instance) => !isLoading(instance)));
  }
  const instance = esmInstanceOf(record);
  if (importer) addRequireEdge(importer, EdgeKey.import(specifier), instance, specifier);
  else instance.usedExternally = true;
  return { ...resolved, url: urlOf(instance) };
}

/** Makes each `import()` in the code that runs as `file` check for changes, as an access to a handle does. */
export function checkImportsFrom(file: string): void {
  esm.checkedImporters.add(file);
  watchImports(true);
}

/** The instance that is importing, or `undefined` if that version of the file has been replaced. */
function findImporter(file: string, version: number): Instance | undefined {
  const record = fileRecord(file);
  if (record.esmInstance?.state === 'live' && record.esmInstance.esmVersion === version) return record.esmInstance;
  // An `import()` in a file that `require` loaded has the plain URL as its parent.
  return version > 0 || loadsAsEsm(record) ? undefined : (loadingInstance(file) ?? currentInstance(file));
}

/** Our own resolution of an import. Returns `undefined` for a built-in module, and for a URL that is not a file. */
function importResolution(specifier: string, parentFile: string): Resolution | undefined {
  if (!isPath(specifier) && !specifier.startsWith('file:')) {
    const isUrl = /^[a-z][a-z\d+.-]*:/i.test(specifier) && !isAbsolute(specifier);
    return isUrl || isBuiltin(specifier) ? undefined : resolution(dirname(parentFile), specifier, 'import');
  }
  try {
    const file = parseUrl(new URL(specifier, pathToFileURL(parentFile)).href)?.file;
    return file === undefined ? undefined : resolution(dirname(file), file, 'import');
  } catch {
    return undefined; // Node reports the invalid URL.
  }
}

/** Asks Node, but corrects its answer where that comes from its permanent caches of `package.json` files and real paths. */
function resolveFresh(found: Resolution, importer: Instance, next: () => Resolved): Resolved {
  const file = found.readFresh();
  if (file === undefined || isTracked(file)) importer.addInput(found, file);
  const corrected = file === undefined ? undefined : { url: versionedUrl(file, 0), shortCircuit: true };
  let resolved: Resolved;
  try {
    resolved = next();
  } catch (error) {
    if (corrected && !isPath(found.specifier)) return corrected;
    throw error;
  }
  const nodeFile = parseUrl(resolved.url)?.file;
  if (nodeFile === undefined || nodeFile === file) return resolved;
  // If Node's caches cannot explain the difference, then another hook made it, and would in a fresh process too.
  found.isRedirected ||= !found.mayDifferInNode;
  if (found.isRedirected) return resolved;
  if (corrected) return corrected;
  if (!found.nodeCacheIsStale && !found.isRefused) return resolved; // Probably an alias.
  const message = `Cannot find module '${found.specifier}' imported from ${importer.file}`;
  throw found.problem ?? Object.assign(new Error(message), { code: 'ERR_MODULE_NOT_FOUND' });
}

/** The file's current ESM instance. If there is none, creates one under a URL that Node has not loaded yet. */
export function esmInstanceOf(record: FileRecord): Instance {
  if (record.esmInstance?.state === 'live') return record.esmInstance;
  const { file } = record;
  const { attempt } = engine;
  const reload = attempt?.reload ?? esm.awaitedReloads.at(-1);
  discardReplaced(record, reload);
  runUnloads();
  fileStamp(file).readFresh();
  esm.stackTracesSinceImport = 0;
  const isNew = record.esmVersion < 0;
  trace?.(`${isNew ? 'import' : 'import again'} ${displayPath(file)}`);
  // The plain URL may have been imported before the hook was installed. Share that module, unless it could be outdated.
  const usePlainUrl = isNew && (!esm.hookInstalled || file === mainFile() || !mayBeEdited(file));
  if (!isNew) {
    esm.oldVersions++;
    dropPlaceholder(file);
  }
  const instance = addEsmVersion(record, usePlainUrl ? 0 : Math.max(record.esmVersion, 0) + 1);
  // This import is the ES module's new run, so the file no longer counts as evicted.
  if (looksLikeEsm(file) && !loadingInstance(file)) record.evicted = false;
  if (esm.loadDepth > 0) {
    (instance.module as NodeJS.Module).loaded = false;
    esm.importing.set(instance, fileStamp(file).ctime);
  }
  // It is part of the current reload, unless it is CommonJS that is cached and so will not run.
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
  const alreadyImporting = esm.importing.size;
  esm.loadDepth++;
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
    esm.loadDepth--;
    finishImports(alreadyImporting);
  }
}

/** Marks the modules in `esm.importing` as loaded, from index `start` on. */
export function finishImports(start: number): void {
  for (const [instance, ctime] of [...esm.importing].slice(start)) {
    esm.importing.delete(instance);
    if (instance.module) instance.module.loaded = true;
    confirmSource(instance, ctime);
  }
}

/**
 * After a failed import, removes the cache entries that Node made for CommonJS files which never ran. Node would go on
 * using the export names that it found in them. Returns the ESM instances of those files.
 */
export function dropPlaceholders(): Instance[] {
  const files = esm.hookInstalled && esm.importing.size === 0 ? cachedFiles().filter(dropPlaceholder) : [];
  return files.flatMap((file) => fileRecord(file).esmInstance ?? []);
}

/** A placeholder is a cache entry that Node made for an imported CommonJS file that has not run. */
function dropPlaceholder(file: string): boolean {
  const entry = cached(file);
  if (!entry || !isPending(entry) || knownInstance(entry) || !isTracked(file)) return false;
  uncache(file, entry);
  return true;
}

/**
 * Finds imports in the source text when the hook did not see them: all imports on Node 20, and early ones elsewhere.
 * Returns whether there were any, because they need a check of their own.
 */
export function recordMissedImports(): boolean {
  if (esm.withMissedImports.size === 0 || esm.importing.size > 0) return false;
  const { specifiersIn } = require('../parse/specifiers') as typeof import('../parse/specifiers');
  for (const instance of esm.withMissedImports) {
    esm.withMissedImports.delete(instance);
    if (!instance.inUse) continue;
    for (const { specifier, syntax, lazy } of specifiersIn(instance.file, readSource(instance.file)).specifiers) {
      // Where the hook exists, it will see an `import()` when that runs.
      if (syntax === 'import' && !(lazy && canReloadEsm)) recordImport(instance, specifier);
    }
  }
  return true;
}

function recordImport(importer: Instance, specifier: string): void {
  const found = importResolution(specifier, importer.file);
  const file = found?.readFresh();
  if (!found || (file !== undefined && !isTracked(file))) return;
  importer.addInput(found, file);
  if (file === undefined) return;
  const record = fileRecord(file);
  const imported = record.esmVersion < 0 ? addEsmVersion(record, 0) : record.esmInstance;
  // Without the hook, the importer got version 0. If that has been replaced since, the importer is stale, and
  // `UNKNOWN_VALUE` makes the next check find it so.
  if (imported?.esmVersion !== 0 || !imported.inUse) importer.setInput(fileStamp(importer.file), UNKNOWN_VALUE);
  else addRequireEdge(importer, EdgeKey.import(specifier), imported, specifier);
  importer.markDirty();
}
