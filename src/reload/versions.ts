/**
 * ES modules in the graph. Node's ES module loader never forgets a URL, so each reload uses a new one, `x.mjs?v=02`, and
 * each of those versions is an instance. The loader holds the CommonJS and JSON files that are imported, too. If a file
 * also has an instance in `require.cache`, the two instances depend on each other, so they are evicted together.
 */
import { types } from 'node:util';
import { UNKNOWN_VALUE } from '../files/input';
import { fileStamp, mayBeEdited } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { canReloadEsm, hookImports, isCompiled, looksLikeEsm, versionedUrl } from '../loader/esm';
import { mainFile } from '../loader/node';
import { EdgeKey, addEdge, markBehindHandle } from './edges';
import { addSourceInputs, createInstance, isMain } from './instances';
import { type FileRecord, engine, esm } from './state';

/** Installs the import hook once the engine is active and some caller has said that it is `needed`. */
export function watchImports(needed: boolean): void {
  esm.hookNeeded ||= needed;
  if (esm.hookInstalled || !esm.hookNeeded || !esm.hook || !engine.active || !canReloadEsm) return;
  esm.hookInstalled = true;
  hookImports(esm.hook);
}

export const urlOf = ({ file, esmVersion = 0 }: Instance): string => versionedUrl(file, esmVersion);

/** Whether `require` would pass the file to the ES module loader, and not to a compiler such as tsx. */
export function loadsAsEsm({ file, gaveNamespace }: FileRecord): boolean {
  return looksLikeEsm(file) && (gaveNamespace || !isCompiled(file));
}

/** `url` is `plain` for the file's URL with no version, and `new` for one that Node has never loaded. */
export function createEsmInstance(record: FileRecord, url: 'plain' | 'new'): Instance {
  const { file } = record;
  const instance = createInstance(record);
  record.esmInstance = instance;
  instance.esmVersion = url === 'plain' ? 0 : instance.serial;
  // Such an instance has no entry in `require.cache`. This stand-in only says whether it is still loading.
  instance.module = { loaded: true } as NodeJS.Module;
  instance.uncached = true;
  if (!canReloadEsm && !isMain(instance)) instance.pinned = 'esm';
  const stamp = fileStamp(file);
  const content = stamp.readFresh();
  // Node may have loaded the plain URL long before this stamp was taken.
  const mayBeOld = url === 'plain' && !instance.pinned && file !== mainFile() && mayBeEdited(file);
  addSourceInputs(instance, mayBeOld ? UNKNOWN_VALUE : content);
  if (url === 'plain' && stamp.hints.imports && looksLikeEsm(file)) esm.withMissedImports.add(instance);
  return instance;
}

/** Call after `require` has loaded `instance`. Links it to its ESM instance, and follows its imports if it has any. */
export function recordEsmUse(record: FileRecord, instance: Instance): void {
  const { hints } = fileStamp(record.file);
  if (looksLikeEsm(record.file)) record.gaveNamespace = types.isModuleNamespaceObject(instance.module?.exports);
  if (record.currentEsmInstance) {
    linkLoaders(instance, record.currentEsmInstance);
  } else if (!record.esmInstance && loadsAsEsm(record)) {
    // Node has loaded it as an ES module without our help.
    linkLoaders(instance, createEsmInstance(record, 'plain'));
  } else if (hints.importsLiteral && !hints.esm && !canReloadEsm) {
    // It is CommonJS with an `import()`, which no hook will report.
    esm.withMissedImports.add(instance);
  }
  watchImports(hints.imports || hints.esm);
}

/** Makes the two loaders' instances of one file depend on each other. */
export function linkLoaders(required: Instance, imported: Instance): void {
  addEdge(required, EdgeKey.otherLoader, imported);
  addEdge(imported, EdgeKey.otherLoader, required);
  if (looksLikeEsm(imported.file)) required.pinned ??= imported.pinned;
  if (required.behindHandle || imported.behindHandle) [required, imported].forEach(markBehindHandle);
}
