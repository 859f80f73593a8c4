/** Adds modules to the graph that were loaded without our hook, usually because they were loaded before relmod. */
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { isRecord } from '../common/json';
import { UNKNOWN_VALUE } from '../files/input';
import { fileStamp, mayBeEdited, readSource } from '../files/stamp';
import { isRelmodFile, isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { reachable } from '../graph/walk';
import { cached, cachedFiles, childModules } from '../loader/cache';
import { isPending } from '../loader/esm';
import { mainModule } from '../loader/node';
import { isPath, resolution } from '../resolve/resolution';
import { EdgeKey, addEdge, addParentEdge } from './edges';
import { addSourceInputs, attachModule, createInstance, isLoading, isMain, knownInstance } from './instances';
import { fileRecord, loadingBeforeStart } from './state';
import { recordEsmUse } from './versions';

/** Matches `require('./a')`, with any kind of quotes. */
const REQUIRE_LITERAL = /\brequire\(\s*(['"`])([^'"`\s$\0][^'"`\n$\0]*)\1\s*\)/g;

const entryOf = (file: string): NodeJS.Module => cached(file) as NodeJS.Module;

/** The instance that `require(file)` would return now, if the file is tracked and cached. */
export function cachedInstance(file: string): Instance | undefined {
  const entry = cached(file);
  if (!entry || typeof entry !== 'object') return undefined;
  const known = knownInstance(entry);
  if (known?.inUse) return known;
  return isTracked(file) && !isPending(entry) ? adopt([file])[0] : undefined;
}

/** The instance of `file` in `require.cache`, or else the ES module loader's current one. */
export function currentInstance(file: string): Instance | undefined {
  return cachedInstance(file) ?? fileRecord.all.get(file)?.currentEsmInstance;
}

/** The instance behind a `module` object, even if it is no longer the current one. */
export function instanceOf(entry: NodeJS.Module): Instance | undefined {
  const file = entry.filename;
  return knownInstance(entry) ?? (cached(file) === entry && isTracked(file) ? adopt([file])[0] : undefined);
}

/** Adopts every tracked module in the cache, and links the modules that were already in the graph to them. */
export function adoptAll(): void {
  const files = cachedFiles().filter((file) => isRecord(cached(file)));
  const adopted = adopt(files.filter((file) => isTracked(file) && !knownInstance(entryOf(file))?.inUse));
  if (adopted.length === 0) return;
  for (const instance of adopted) if (isLoading(instance) && !isMain(instance)) loadingBeforeStart.push(instance);

  const parents = new Map<NodeJS.Module, NodeJS.Module[]>();
  for (const entry of files.map(entryOf)) {
    for (const child of childModules(entry)) {
      if (!parents.has(child)) parents.set(child, []);
      parents.get(child)?.push(entry);
    }
  }
  for (const instance of adopted) linkParents(instance, parents);
}

/** Links the modules that required `instance`. If a package did, that may have been for any user of the package. */
function linkParents(instance: Instance, parents: Map<NodeJS.Module, NodeJS.Module[]>): void {
  const direct = (instance.module && parents.get(instance.module)) ?? [];
  const ancestors = reachable(direct, (entry) =>
    knownInstance(entry) || isRelmodFile(entry.filename) ? [] : (parents.get(entry) ?? []),
  );
  for (const entry of ancestors) {
    const parent = knownInstance(entry);
    if (!parent && direct.includes(entry)) (instance.untrackedParents ??= new Set()).add(entry);
    if (!parent || parent === instance || instance.dependents.has(parent)) continue;
    addEdge(parent, EdgeKey.file(instance.file), instance);
  }
  instance.usedExternally ||= instance.dependents.size === 0;
}

/** Adopts `files` and their tracked children, and returns the new instances in that order. */
function adopt(files: readonly string[]): Instance[] {
  const queue = files.map((file) => adoptModule(file, entryOf(file)));
  for (const instance of queue) {
    addLiteralRequires(instance);
    for (const entry of childModules(instance.module)) {
      if (typeof entry.filename !== 'string' || !isTracked(entry.filename)) continue;
      const known = knownInstance(entry);
      const child = known ?? adoptModule(entry.filename, entry);
      if (!known) queue.push(child);
      addEdge(instance, EdgeKey.file(child.file), child);
      addParentEdge(child, instance);
    }
  }
  return queue;
}

function adoptModule(file: string, entry: NodeJS.Module): Instance {
  // Other code has put back a module that we evicted, as a mocking library does when it restores the cache.
  const wasEvicted = knownInstance(entry) !== undefined;
  const record = fileRecord(file);
  const instance = createInstance(record);
  record.last = instance;
  attachModule(instance, entry);

  const content = fileStamp(file).readFresh();
  // A stub that someone put in the cache has no `paths`. It never ran the file, so it cannot be out of date.
  const canBeOld = Array.isArray(entry.paths) && entry !== mainModule() && !file.endsWith('.node');
  addSourceInputs(instance, wasEvicted || (canBeOld && mayBeEdited(file)) ? UNKNOWN_VALUE : content);
  recordEsmUse(record, instance);
  return instance;
}

/**
 * Node keeps no record of specifiers or of failed requires, so this finds them in the source text and adds them as
 * inputs. A false match can only cause a needless reload.
 */
function addLiteralRequires(instance: Instance): void {
  if (/\.(json|node)$/.test(instance.file) || isMain(instance)) return;
  for (const [, , specifier = ''] of readSource(instance.file).matchAll(REQUIRE_LITERAL)) {
    if (isBuiltin(specifier)) continue;
    const found = resolution(dirname(instance.file), specifier);
    const file = found.readFresh();
    if (file === undefined || isPath(specifier) || isTracked(file)) instance.addInput(found, file);
  }
}
