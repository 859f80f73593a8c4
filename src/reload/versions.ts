/**
 * ES modules in the graph. Node's ES module loader never forgets a URL, so each reload uses a new one, `x.mjs?v=02`, and
 * each of those versions is an instance. The loader holds the CommonJS and JSON files that are imported, too. If a file
 * also has an instance in `require.cache`, the two instances depend on each other, so they are evicted together.
 */
import { types } from 'node:util';
import { UNKNOWN_VALUE } from '../files/input';
import { fileStamp, mayBeEdited } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { canReloadEsm, hookImports, isCompiled, looksLikeEsm } from '../loader/esm';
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

/** Whether `require` would pass the file to the ES module loader, and not to a compiler such as tsx. */
export function loadsAsEsm({ file, gaveNamespace }: FileRecord): boolean {
  return looksLikeEsm(file) && (gaveNamespace || !isCompiled(file));
}

export function createEsmInstance(record: FileRecord, version: number): Instance {
  const { file } = record;
  const instance = (record.esmInstance = createInstance(record));
  record.esmVersion = instance.esmVersion = version;
  instance.module = { loaded: true } as NodeJS.Module;
  instance.uncached = true;
  if (!canReloadEsm && !isMain(instance)) instance.pinned = 'esm';
  const stamp = fileStamp(file);
  const content = stamp.readFresh();
  // Version 0 has the plain URL, which Node may have loaded long before this stamp was taken.
  const mayBeOld = version === 0 && !instance.pinned && file !== mainFile() && mayBeEdited(file);
  addSourceInputs(instance, mayBeOld ? UNKNOWN_VALUE : content);
  if (version === 0 && stamp.hints.imports && looksLikeEsm(file)) esm.withMissedImports.add(instance);
  return instance;
}

/** Call after `require` has loaded `instance`. Links it to its ESM instance, and follows its imports if it has any. */
export function recordEsmUse(record: FileRecord, instance: Instance): void {
  const { hints } = fileStamp(record.file);
  if (looksLikeEsm(record.file)) record.gaveNamespace = types.isModuleNamespaceObject(instance.module?.exports);
  if (record.esmInstance?.state === 'live') linkLoaders(instance, record.esmInstance);
  else if (record.esmVersion < 0 && loadsAsEsm(record)) linkLoaders(instance, createEsmInstance(record, 0));
  else if (hints.importsLiteral && !hints.esm && !canReloadEsm) esm.withMissedImports.add(instance);
  watchImports(hints.imports || hints.esm);
}

/** Makes the two loaders' instances of one file depend on each other. */
export function linkLoaders(required: Instance, imported: Instance): void {
  addEdge(required, EdgeKey.otherLoader, imported);
  addEdge(imported, EdgeKey.otherLoader, required);
  if (looksLikeEsm(imported.file)) required.pinned ??= imported.pinned;
  if (required.behindHandle || imported.behindHandle) [required, imported].forEach(markBehindHandle);
}
