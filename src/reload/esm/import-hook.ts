/** Handles each `import`: records the edge, and resolves it to the URL of the file's current version. */
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { URL, pathToFileURL } from 'node:url';
import { options } from '../../common/options';
import { beginCheck } from '../../files/change-source';
import { isTracked } from '../../files/tracked';
import type { Instance } from '../../graph/instance';
import { type Resolved, parseUrl, versionedUrl } from '../../loader/esm';
import { type Resolution, isPath, resolution } from '../../resolve/resolution';
import { evictStale } from '../check/check';
import { isLoading, loadingInstance } from '../instances';
import { cachedInstance, currentInstance } from '../record/adopt';
import { EdgeKey, addRequireEdge } from '../record/edges';
import { esm, fileRecord } from '../state';
import { esmInstanceOf, urlOf } from './imports';
import { loadsAsEsm, watchImports } from './versions';

export function onImport(specifier: string, parentUrl: string | undefined, next: () => Resolved): Resolved {
  if (options.check === 'off') return next();
  const parent = parseUrl(parentUrl);
  const importer = parent && isTracked(parent.file) ? findImporter(parent.file, parent.version) : undefined;
  if (importer) esm.withMissedImports.delete(importer);
  const found = importer && importResolution(specifier, importer.file);
  const resolved = found && importer ? resolveFresh(found, importer, next) : next();
  const target = parseUrl(resolved.url);
  if (!target || target.version > 0 || !isTracked(target.file)) return resolved;

  const record = fileRecord(target.file);
  // Replaced code that is still running has no instance, but should get fresh modules too.
  const isReplaced = !importer && parent !== undefined && parent.version > 0;
  const mustCheck = importer?.behindHandle || isReplaced || (parent && esm.checkedImporters.has(parent.file));
  if (mustCheck && options.check !== 'manual') {
    if (esm.importing.length === 0) beginCheck();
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
export function importResolution(specifier: string, parentFile: string): Resolution | undefined {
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
