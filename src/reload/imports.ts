/**
 * ES modules in the graph. Each file that the ES loader holds, of whatever kind, has a *copy*: an instance that stands
 * for one version of its URL. Where `require` has an instance of the file too, the two depend on each other.
 */
import { types } from 'node:util';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { cached, cachedFiles, uncache } from '../loader/cache';
import {
  cacheExports,
  canReloadEs,
  isCompiled,
  isPending,
  looksEs,
  requireUrl,
  versionedUrl,
  withPlace,
} from '../loader/es';
import { mainFile } from '../loader/node';
import { UNKNOWN, instanceAt, mayBeEdited } from './adopt';
import { openAttempt } from './attempt';
import { believeOwnFile } from './beliefs';
import { Key, depend, markReached } from './edges';
import { type Legacy, retire } from './evict';
import { watchImports } from './import-hook';
import { type Slot, boundInstance, createInstance, engine, importing, isMain, loading, slotFor } from './registry';
import { runUnloads } from './unload';

/** Instances whose imports Node may have resolved out of our sight. `unseen.ts` reads them from the text. */
export const unseen = new Set<Instance>();

/** How many versions of modules the ES loader holds that are no longer current. It never frees them. */
export const esVersions = { superseded: 0 };

/** The `import()`s that `load` is waiting for. Copies go to the latest, which is the one that is linking. */
const background: Legacy[] = [];
/** How many `require`s of ES modules are under way. */
let requiring = 0;

/** After a failed link: Node would go on using the export names that it read from CommonJS files which never ran. */
export function dropPending(): Instance[] {
  const files = engine.hooksImports && importing.length === 0 ? cachedFiles().filter(dropIfPending) : [];
  return files.flatMap((file) => slotFor(file).imported ?? []);
}

function dropIfPending(file: string): boolean {
  const entry = cached(file);
  if (!entry || !isPending(entry) || boundInstance(entry) || !isTracked(file)) return false;
  uncache(file, entry);
  return true;
}

/** Whether `require` would give `file` to the ES loader. */
export function isEs(slot: Slot): boolean {
  return looksEs(slot.file) && (slot.gaveNamespace || !isCompiled(slot.file));
}

/** Runs an ES module for `require`. `native` is Node's own way, which can give only the first version. */
export function requireEs(slot: Slot, native: () => unknown): unknown {
  const made = importing.length;
  requiring++;
  try {
    const copy = copyOf(slot);
    if (copy.version === 0) return native();
    const exports = requireUrl(urlOf(copy));
    // An edit may have made it CommonJS, which the ES loader hands back to `require`.
    if (!cached(slot.file)) cacheExports(slot.file, exports);
    return cached(slot.file)?.exports;
  } catch (error) {
    throw withPlace(error);
  } finally {
    requiring--;
    finishImports(importing.splice(made));
  }
}

/** Calls `load`, an `import()`, and gives the copies made meanwhile to the reload that will follow. */
export async function importInBackground<Result>(legacy: Legacy, load: () => Promise<Result>): Promise<Result> {
  background.push(legacy);
  try {
    return await load();
  } catch (error) {
    throw withPlace(error);
  } finally {
    background.splice(background.indexOf(legacy), 1);
    if (background.length === 0) finishImports(importing.splice(0));
  }
}

function finishImports(copies: readonly Instance[]): void {
  for (const { module } of copies) if (module) module.loaded = true;
}

/** The current copy of a file, or a new one under a URL that Node has not seen. */
export function copyOf(slot: Slot): Instance {
  if (slot.imported?.state === 'live') return slot.imported;
  const attempt = openAttempt();
  const legacy = attempt?.legacy ?? background.at(-1);
  retire(slot, legacy);
  runUnloads();
  fileStamp(slot.file).lookNow();
  // The plain URL may have been imported before we watched. That instance is shared unless it could be old.
  const isFirst = slot.version < 0 && (!engine.hooksImports || slot.file === mainFile() || !mayBeEdited(slot.file));
  if (slot.version >= 0) {
    esVersions.superseded++;
    dropIfPending(slot.file);
  }
  const copy = createCopy(slot, isFirst ? 0 : Math.max(slot.version, 0) + 1);
  if (looksEs(slot.file) && !loading.some((instance) => instance.file === slot.file)) slot.evicted = false;
  if (requiring + background.length > 0) {
    (copy.module as NodeJS.Module).loaded = false;
    importing.push(copy);
  }
  if (looksEs(slot.file) || !cached(slot.file)) (attempt?.ran ?? legacy?.copies)?.push(copy);
  return copy;
}

export function urlOf(copy: Instance): string {
  return versionedUrl(copy.file, copy.version ?? 0);
}

export function createCopy(slot: Slot, version: number): Instance {
  // Node may have read the first version before we stamped it.
  const mayPredate = version === 0;
  const copy = (slot.imported = createInstance(slot));
  slot.version = copy.version = version;
  copy.module = { loaded: true } as NodeJS.Module;
  copy.uncached = true;
  if (!canReloadEs && !isMain(copy))
    copy.fixed = 'was loaded as an ES module, which only Node 22.15 and later can reload';
  const stamp = fileStamp(slot.file);
  const content = stamp.lookNow();
  const doubtful = mayPredate && !copy.fixed && slot.file !== mainFile() && mayBeEdited(slot.file);
  believeOwnFile(copy, doubtful ? UNKNOWN : content);
  if (mayPredate && stamp.syntax.imports && looksEs(slot.file)) unseen.add(copy);
  const required = loading.findLast((instance) => instance.file === slot.file) ?? instanceAt(slot.file);
  if (required) pair(required, copy);
  return copy;
}

/** Called once `require` has an instance, to pair it with the ES loader's copy, which it may have made unseen. */
export function noteRequired(slot: Slot, instance: Instance): void {
  const { syntax } = fileStamp(slot.file);
  if (looksEs(slot.file)) slot.gaveNamespace = types.isModuleNamespaceObject(instance.module?.exports);
  if (slot.imported?.state === 'live') pair(instance, slot.imported);
  else if (slot.version < 0 && isEs(slot)) createCopy(slot, 0);
  else if (syntax.imports && !syntax.es && !canReloadEs) unseen.add(instance);
  watchImports(syntax.imports || syntax.es);
}

export function pair(required: Instance, copy: Instance): void {
  depend(required, Key.twin, copy);
  depend(copy, Key.twin, required);
  if (looksEs(copy.file)) required.fixed ??= copy.fixed;
  if (required.reached || copy.reached) for (const instance of [required, copy]) markReached(instance);
}
