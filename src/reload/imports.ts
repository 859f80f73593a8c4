/** Handles each `import`: resolves it, chooses the version of the file that it gets, and records the edge. */
import { options } from '../common/options';
import { beginCheck } from '../files/change-source';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { parseUrl } from '../loader/esm';
import type { Resolved } from '../loader/node';
import { cachedInstance, currentInstance } from './adopt';
import { evictStale } from './check';
import { EdgeKey, addRequireEdge } from './edges';
import { urlOf, versionToImport } from './esm-load';
import { isLoading, loadingInstance } from './instances';
import { resolveFresh } from './resolve-import';
import { type FileRecord, esm, fileRecord } from './state';
import { loadsAsEsm, watchImports } from './versions';

/** Code that is not in the graph, such as the REPL's input, but whose every `import()` checks for changes. */
const checkedImporters = new Set<string>();

/** Makes each `import()` in the code that runs as `file` check for changes, as an access to a handle does. */
export function checkImportsFrom(file: string): void {
  checkedImporters.add(file);
  watchImports(true);
}

/** Node's resolve hook. `next` gives the answer of the other hooks and of Node. */
export function onImport(specifier: string, parentUrl: string | undefined, next: () => Resolved): Resolved {
  if (options.check === 'off') return next();
  const parent = parseUrl(parentUrl);
  const importer = parent && findImporter(parent.file, parent.version);
  if (importer) esm.withMissedImports.delete(importer);
  const resolved = importer ? resolveFresh(specifier, importer, next) : next();
  const target = parseUrl(resolved.url);
  // A URL that has a version already is relmod's own request for exactly that version.
  if (!target || target.version > 0 || !isTracked(target.file)) return resolved;

  const record = fileRecord(target.file);
  // A replaced version that is still running has no instance, but should get fresh modules too.
  const isFromOldVersion = parent && parent.version > 0 && !importer;
  if (importer?.behindHandle || isFromOldVersion || (parent && checkedImporters.has(parent.file)))
    checkImported(record);
  const instance = versionToImport(record, { willFinish: esm.importing.size > 0 });
  if (importer) addRequireEdge(importer, EdgeKey.import(specifier), instance, specifier);
  else instance.usedExternally = true;
  return { ...resolved, url: urlOf(instance) };
}

/** The instance that is importing, or `undefined` if the file is not tracked or that version has been replaced. */
function findImporter(file: string, version: number): Instance | undefined {
  if (!isTracked(file)) return undefined;
  const record = fileRecord(file);
  if (record.currentEsmInstance?.esmVersion === version) return record.currentEsmInstance;
  // An `import()` in a CommonJS file has the plain URL as its parent.
  const isCommonJs = version === 0 && !loadsAsEsm(record);
  return isCommonJs ? (loadingInstance(file) ?? currentInstance(file)) : undefined;
}

/** Evicts the file that is being imported, if it is stale. All the imports of one load share one check. */
function checkImported(record: FileRecord): void {
  if (options.check === 'manual') return;
  if (esm.importing.size === 0) beginCheck();
  cachedInstance(record.file); // Adopts the file if it was required without our hook.
  evictStale(record.instances.filter((instance) => !isLoading(instance)));
}
