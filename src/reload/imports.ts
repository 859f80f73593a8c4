/** Handles each `import`: resolves it, chooses the version of the file that it gets, and records the edge. */
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { URL, pathToFileURL } from 'node:url';
import { options } from '../common/options';
import { beginCheck } from '../files/change-source';
import { UNKNOWN_VALUE } from '../files/input';
import { fileStamp, readSource } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { canReloadEsm, parseUrl, versionedUrl } from '../loader/esm';
import type { Resolved } from '../loader/node';
import { type Resolution, isPath, resolution } from '../resolve/resolution';
import { cachedInstance, currentInstance } from './adopt';
import { evictStale } from './check';
import { EdgeKey, addRequireEdge } from './edges';
import { addEsmVersion, versionToImport } from './esm-load';
import { isLoading, loadingInstance } from './instances';
import { esm, fileRecord } from './state';
import { loadsAsEsm, urlOf, watchImports } from './versions';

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
  const mustCheck = importer?.behindHandle || isFromOldVersion || (parent && checkedImporters.has(parent.file));
  if (mustCheck && options.check !== 'manual') {
    if (esm.importing.size === 0) beginCheck(); // All the imports of one load share one check.
    cachedInstance(record.file); // Adopts the file if it was required without our hook.
    evictStale(record.instances.filter((instance) => !isLoading(instance)));
  }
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

/** Asks Node, but corrects its answer where that comes from its permanent caches of `package.json` files and real paths. */
function resolveFresh(specifier: string, importer: Instance, next: () => Resolved): Resolved {
  const ours = resolveImport(specifier, importer);
  if (!ours) return next();
  const file = ours.value;
  const ourAnswer = file === undefined ? undefined : { url: versionedUrl(file, 0), shortCircuit: true };
  let nodeAnswer: Resolved;
  try {
    nodeAnswer = next();
  } catch (error) {
    // An edit to a `package.json` may have added this name since Node read it.
    if (ourAnswer && !isPath(ours.specifier)) return ourAnswer;
    throw error;
  }
  const nodeFile = parseUrl(nodeAnswer.url)?.file;
  if (nodeFile === undefined || nodeFile === file) return nodeAnswer;
  // If Node's caches cannot explain the difference, then another hook made it, and would in a fresh process too.
  ours.isRedirected ||= !ours.mayDifferInNode;
  if (ours.isRedirected) return nodeAnswer;
  if (ourAnswer) return ourAnswer;
  // Only Node found a file. With no sign that its answer is out of date, the name is probably another hook's alias.
  if (!ours.nodeCacheIsStale && !ours.isRefused) return nodeAnswer;
  const message = `Cannot find module '${ours.specifier}' imported from ${importer.file}`;
  throw ours.problem ?? Object.assign(new Error(message), { code: 'ERR_MODULE_NOT_FOUND' });
}

/** Resolves an import with our own resolver, and makes `importer` depend on the result unless it is a package. */
function resolveImport(specifier: string, importer: Instance): Resolution | undefined {
  const found = importResolution(specifier, importer.file);
  const file = found?.readFresh();
  if (found && (file === undefined || isTracked(file))) importer.addInput(found, file);
  return found;
}

/** Returns `undefined` for a built-in module, and for a URL that is not a file. */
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

/**
 * Finds in the source text the imports that the hook did not see: those from before it was installed, which before Node
 * 22.15 is all of them. Returns whether any module had such imports, because they have not been checked yet.
 */
export function recordMissedImports(): boolean {
  if (esm.withMissedImports.size === 0 || esm.importing.size > 0) return false;
  const { specifiersIn } = require('../parse/specifiers') as typeof import('../parse/specifiers');
  // This loop also visits the imported modules, which `recordImport` adds to the set.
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
  const file = resolveImport(specifier, importer)?.value;
  if (file === undefined || !isTracked(file)) return;
  const record = fileRecord(file);
  const imported = record.esmInstance ? record.currentEsmInstance : addEsmVersion(record, 'plain');
  // Without the hook, the importer got the plain URL. If that version has been replaced since, the importer is stale,
  // and `UNKNOWN_VALUE` makes the next check find it so.
  if (imported?.esmVersion === 0) addRequireEdge(importer, EdgeKey.import(specifier), imported, specifier);
  else importer.setInput(fileStamp(importer.file), UNKNOWN_VALUE);
  importer.markDirty();
}
