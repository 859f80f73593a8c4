/** Brings into the graph the modules that loaded out of our sight, most of them before relmod itself. */
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { clockStep, fileStamp } from '../files/stamp';
import { isOwn, isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { reach } from '../graph/walk';
import { cached, cachedFiles, childModules } from '../loader/cache';
import { isPending } from '../loader/es';
import { mainModule } from '../loader/node';
import { isPath, resolution } from '../loader/resolve';
import { believeOwnFile } from './beliefs';
import { noteRequired } from './imports';
import { bind, boundInstance, createInstance, earlyLoading, isLoading, isMain, slotFor } from './registry';
import { Key, depend, noteParentUse } from './edges';

const { readFileSync } = fs;
export const processStart = Date.now() - process.uptime() * 1000;
/** A value that no content has, for a module that may have run older text than the file holds now. */
export const UNKNOWN = 'unknown';

/** The instance that `require(file)` would give now, if the file is tracked and cached. */
export function instanceAt(file: string): Instance | undefined {
  const entry = cached(file);
  if (!entry || typeof entry !== 'object') return undefined;
  const known = boundInstance(entry);
  if (known?.inUse) return known;
  return isTracked(file) && !isPending(entry) ? adopt([file])[0] : undefined;
}

/** The same, or else the ES loader's current copy of the file. */
export function currentAt(file: string): Instance | undefined {
  const copy = slotFor.all.get(file)?.imported;
  return instanceAt(file) ?? (copy?.state === 'live' ? copy : undefined);
}

/** Whether the file, as last stamped, may have changed since this process began. */
export function mayBeEdited(file: string): boolean {
  const { value, ctime } = fileStamp(file);
  // Node takes longer to boot than a fine clock takes to step, so only a coarse one needs slack.
  return value === undefined || ctime + (Number.isInteger(ctime) ? clockStep(ctime) : 0) >= processStart;
}

/** The instance behind a `module`, whether or not it is still the current one. */
export function instanceOf(entry: NodeJS.Module): Instance | undefined {
  const file = entry.filename;
  return boundInstance(entry) ?? (cached(file) === entry && isTracked(file) ? adopt([file])[0] : undefined);
}

/** Adopts all that is cached and tracked, and gives modules that we already know their edges to the newcomers. */
export function adoptAll(): void {
  const entries = cachedFiles().flatMap((file): [string, NodeJS.Module][] => {
    const entry = cached(file);
    return entry && typeof entry === 'object' ? [[file, entry]] : [];
  });
  const strangers = entries.filter(([file, entry]) => isTracked(file) && !boundInstance(entry)?.inUse);
  const adopted = new Set(adopt(strangers.map(([file]) => file)));
  if (adopted.size === 0) return;
  for (const instance of adopted) if (isLoading(instance) && !isMain(instance)) earlyLoading.push(instance);

  const parents = new Map<NodeJS.Module, NodeJS.Module[]>();
  for (const [, entry] of entries) {
    for (const child of childModules(entry)) {
      if (!parents.get(child)?.push(entry)) parents.set(child, [entry]);
    }
  }
  for (const instance of adopted) linkFromAbove(instance, parents);
}

/** A package may have required it on behalf of any tracked module that uses the package. */
function linkFromAbove(instance: Instance, parents: Map<NodeJS.Module, NodeJS.Module[]>): void {
  const direct = (instance.module && parents.get(instance.module)) ?? [];
  const above = reach(direct, (entry) =>
    boundInstance(entry) || isOwn(entry.filename) ? [] : (parents.get(entry) ?? []),
  );
  for (const entry of above) {
    const parent = boundInstance(entry);
    if (parent && parent !== instance && !instance.dependents.has(parent))
      depend(parent, Key.file(instance.file), instance);
    if (!parent && direct.includes(entry)) (instance.outsiders ??= new Set()).add(entry);
  }
  instance.wanted ||= instance.dependents.size === 0;
}

function adopt(files: readonly string[]): Instance[] {
  const queue = files.flatMap((file) => {
    const entry = cached(file);
    return entry ? [enrol(file, entry)] : [];
  });
  for (const instance of queue) {
    const specifiers = believeLiterals(instance);
    for (const entry of childModules(instance.module)) {
      if (typeof entry.filename !== 'string' || !isTracked(entry.filename)) continue;
      let child = boundInstance(entry);
      if (!child) queue.push((child = enrol(entry.filename, entry)));
      const specifier = specifiers.get(child.file);
      if (specifier) instance.link(specifier, { child, eager: true, request: specifier });
      else depend(instance, Key.file(child.file), child);
      noteParentUse(child, instance);
    }
  }
  return queue;
}

function enrol(file: string, entry: NodeJS.Module): Instance {
  const wasEvicted = boundInstance(entry) !== undefined;
  const slot = slotFor(file);
  const instance = createInstance(slot);
  bind(instance, entry);
  slot.last = instance;

  const content = fileStamp(file).lookNow();
  // A stub that someone put in the cache has no `paths`, and never ran the file.
  const canBeOld = Array.isArray(entry.paths) && entry !== mainModule() && !file.endsWith('.node');
  slot.lastGood = wasEvicted || (canBeOld && mayBeEdited(file)) ? UNKNOWN : content;
  believeOwnFile(instance, slot.lastGood);
  noteRequired(slot, instance);
  return instance;
}

/**
 * Node keeps no record of specifiers, or of requires that failed, so we take them from the text. A false match can
 * only cause a needless reload. Returns the specifier for each file found.
 */
function believeLiterals(instance: Instance): Map<string, string> {
  const specifiers = new Map<string, string>();
  if (/\.(json|node)$/.test(instance.file) || isMain(instance)) return specifiers;
  for (const [, , specifier = ''] of sourceOf(instance.file).matchAll(
    /\brequire\(\s*(['"`])([^'"`\s$\0][^'"`\n$\0]*)\1\s*\)/g,
  )) {
    if (isBuiltin(specifier)) continue;
    const found = resolution(dirname(instance.file), specifier);
    const file = found.lookNow();
    if (file === undefined || isPath(specifier) || isTracked(file)) instance.believe(found, file);
    if (file !== undefined) specifiers.set(file, specifier);
  }
  return specifiers;
}

export function sourceOf(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return ''; // Its stamp already says that it is gone.
  }
}
