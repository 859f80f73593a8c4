/** What happens at each `require`. */
import { isAbsolute } from 'node:path';
import { beginPass } from '../files/fact';
import { isOwn, isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { cached, childModules } from '../loader/cache';
import { stackScripts } from '../loader/caller';
import type { Proceed } from '../loader/hook';
import { type Location, locate, missing } from '../loader/locate';
import { type Parent, mainModule } from '../loader/node';
import { isPath } from '../loader/resolve';
import { options } from '../options';
import { currentAt, instanceAt, instanceOf } from './adopt';
import { reloading } from './attempt';
import { evictStale } from './check';
import { engine, isLoading, loading, slotFor } from './registry';
import { connect, noteParentUse, run } from './run';

export function intercept(specifier: string, parent: Parent, isMain: boolean, proceed: Proceed): unknown {
  // A slot's `runAsMain` is called from within its run.
  if (options.check === 'off' || (isMain && loading.length > 0)) return proceed(specifier);
  const requirer = parent ? instanceOf(parent) : undefined;
  const edge = requirer?.edges.get(specifier);
  if (edge?.child.module && cached(edge.child.file) === edge.child.module) return proceed(edge.request);

  const location = locate(specifier, parent, isMain, engine.active);
  if (!location) return proceed(specifier);
  const { file, request, resolution } = location;
  const tracked = file !== undefined && isTracked(file);
  const owner = requirer ?? (parent && (tracked || isPath(specifier)) ? findOwner() : undefined);
  // Node's stale answer, left uncorrected, is recorded as what the module saw, so that a later check finds it.
  if (owner) owner.believe(resolution, location.nodeIsStale && !engine.active ? file : resolution.value);
  if (file === undefined && location.nodeIsStale && engine.active) throw missing(location, parent);
  if (!tracked) return proceed(request);

  const slot = slotFor(file);
  let child = currentFor(file, owner);
  const last = slot.last;
  try {
    if (child) return proceed(request);
    const exports = reloading(slot, () => run(slot, owner?.reached ?? false, () => proceed(request)));
    child = loadedInstead(slot.last, parent, exports);
    if (requirer && slot.last) noteParentUse(slot.last, requirer);
    return exports;
  } finally {
    child ??= slot.last === last ? undefined : slot.last;
    if (child) record(child, location, parent, requirer, owner);
  }
}

/** The cached instance to hand over. A module that a handle reaches is never given a stale one. */
function currentFor(file: string, owner: Instance | undefined): Instance | undefined {
  const instance = instanceAt(file);
  if (!instance || !owner?.reached || options.check === 'manual' || isLoading(instance)) return instance;
  if (owner !== loading.at(-1)) beginPass();
  evictStale([instance]);
  return instanceAt(file);
}

/** A hook beneath ours may have loaded another file than the one that we expected. */
function loadedInstead(expected: Instance | undefined, parent: Parent, exports: unknown): Instance | undefined {
  if (!expected?.uncached || !parent) return undefined;
  const entry = childModules(parent).findLast((child) => child.exports === exports);
  return entry && instanceOf(entry);
}

function record(child: Instance, location: Location, parent: Parent, requirer?: Instance, owner?: Instance): void {
  const key = requirer ? location.resolution.specifier : `\0${child.file}`;
  if (owner) connect(owner, key, child, location.request);
  else child.wanted = true;
  if (requirer || !parent) return;
  (child.outsiders ??= new Set()).add(parent);
  const isLoadingPackage = !parent.loaded && parent !== mainModule() && cached(parent.filename) === parent;
  if (owner && isLoadingPackage) child.heldBy = parent.filename;
}

/** A package is requiring a tracked file. It does so for the tracked module that called it, or else that is loading. */
function findOwner(): Instance | undefined {
  for (const script of stackScripts(60)) {
    if (!isAbsolute(script) || isOwn(script) || !isTracked(script)) continue;
    const caller = loading.findLast((instance) => instance.file === script) ?? currentAt(script);
    if (caller) return caller;
  }
  return loading.at(-1);
}
