/** Handles each `require`: resolves it, makes sure that a cached result is fresh, and records the edge. */
import { isBuiltin } from 'node:module';
import { options } from '../../common/options';
import { beginCheck } from '../../files/change-source';
import { disk } from '../../files/input';
import { isTracked } from '../../files/tracked';
import type { Instance } from '../../graph/instance';
import { cached, childModules } from '../../loader/cache';
import type { RequirePlan } from '../../loader/hook';
import { type Location, locate, locateWith, notFoundError } from '../../loader/resolver/locate';
import { type Parent, mainModule } from '../../loader/node';
import type { Resolver } from '../../loader/resolver/resolve-filename';
import { isPath } from '../../resolve/resolution';
import { evictStale } from '../check/check';
import { isLoading, knownInstance } from '../instances';
import { runReload } from '../replace/reload';
import { engine, fileRecord, loadedByPackages, loading } from '../state';
import { cachedInstance, instanceOf } from './adopt';
import { findCaller, findIndirectCaller } from './callers';
import { EdgeKey, addParentEdge, addRequireEdge } from './edges';
import { ModuleRun } from './run';

interface RequireCall {
  parent: Parent;
  location: Location;
  /** The instance whose `require` function was called. */
  requirer: Instance | undefined;
  /** Another instance that receives the result, such as the caller of `require-all` or of `require.main.require`. */
  caller: Instance | undefined;
}

export function intercept(specifier: string, parent: Parent, isMain: boolean): RequirePlan | undefined {
  // When the main script runs again, its `ModuleRun` has been started already.
  if (options.check === 'off' || (isMain && loading.length > 0)) return undefined;
  const requirer = parent ? instanceOf(parent) : undefined;
  const edge = requirer?.edges.get(specifier);
  // A repeated `require` of a module that is still cached has nothing new to record.
  if (requirer && edge?.child.module && cached(edge.child.file) === edge.child.module) {
    const caller = findIndirectCaller(requirer);
    if (!caller || edge.child.dependents.has(caller))
      return edge.request === specifier ? undefined : { request: edge.request };
  }

  const location = locate(specifier, parent, isMain, engine.active);
  if (!location) return undefined;
  const { file, request, nodeIsStale } = location;
  const tracked = file !== undefined && isTracked(file);
  const isForUserCode = parent && (tracked || isPath(specifier) || isTracked(parent.filename ?? ''));
  const caller = requirer ? findIndirectCaller(requirer) : isForUserCode ? findCaller() : undefined;
  if (requirer) addResolutionInputs(requirer, location);
  if (caller) addResolutionInputs(caller, location);
  if (file === undefined && nodeIsStale && engine.active) throw notFoundError(location, parent);
  return tracked ? requireTracked(file, { parent, location, requirer, caller }) : { request, file };
}

/** Handles `require.resolve` in a tracked file: gives a fresh process's answer, and makes the module depend on it. */
export function interceptResolve(specifier: string, parent: NodeJS.Module, next: Resolver): string | undefined {
  if (typeof parent.filename !== 'string' || !isTracked(parent.filename) || isBuiltin(specifier)) return undefined;
  const location = locateWith(specifier, parent, true, next);
  if (!location) return undefined;
  // Node also resolves for a placeholder, to find the names that it re-exports. That module must not be adopted.
  const requirer = knownInstance(parent) ?? (cached(parent.filename) === parent ? undefined : findCaller());
  if (requirer) addResolutionInputs(requirer, location);
  if (location.file === undefined && location.nodeIsStale) throw notFoundError(location, parent);
  return location.file;
}

function addResolutionInputs(instance: Instance, { resolution, others, file, nodeIsStale }: Location): void {
  // An inactive engine lets Node's stale answer stand. Recording that answer lets a later check find the difference.
  instance.addInput(resolution, nodeIsStale && !engine.active ? file : resolution.value);
  for (const other of others) instance.addInput(other, other.value);
}

function requireTracked(file: string, call: RequireCall): RequirePlan {
  const { request } = call.location;
  const owner = call.caller ?? call.requirer;
  const current = usableInstance(file, owner);
  if (current) {
    recordEdges(current, call);
    return { request, file };
  }

  const record = fileRecord(file);
  const previous = record.last;
  const behindHandle = owner?.behindHandle ?? false;
  const finish = (ok: boolean, exports: unknown): void => {
    const ran = record.last;
    if (!ran || ran === previous) return;
    recordEdges((ok && loadedInstead(ran, call.parent, exports)) || ran, call);
    if (ok && call.requirer) addParentEdge(ran, call.requirer);
  };
  if (record.evicted && !engine.attempt) {
    const instead = (proceed: () => unknown): unknown =>
      runReload(record, () => new ModuleRun(record, behindHandle).perform(proceed));
    return { request, file, finish, instead };
  }
  // In the usual case the hook calls Node itself, which keeps our frames out of a deep chain of requires.
  const run = new ModuleRun(record, behindHandle, call.location.isStamped);
  const finishRun = (ok: boolean, exports: unknown): void => {
    run.finish(ok, exports);
    finish(ok, exports);
  };
  return { request, file, instead: run.customLoad, failed: run.failed, finish: finishRun };
}

/** The cached instance of `file`. If a handle depends on `owner`, the instance is checked first, and evicted if stale. */
function usableInstance(file: string, owner: Instance | undefined): Instance | undefined {
  const instance = cachedInstance(file);
  if (!instance || !owner?.behindHandle || options.check === 'manual' || isLoading(instance)) return instance;
  if (owner !== loading.at(-1)) beginCheck();
  else if (instance.lastCheck === disk.checkNumber && instance.state === 'live') return instance;
  evictStale([instance]);
  return cachedInstance(file);
}

/** Finds the module that was really loaded, if a hook installed before ours redirected the `require` to another file. */
function loadedInstead(expected: Instance, parent: Parent, exports: unknown): Instance | undefined {
  if (!expected.uncached || !parent) return undefined;
  const entry = childModules(parent).findLast((child) => child.exports === exports);
  return entry && instanceOf(entry);
}

function recordEdges(child: Instance, { parent, location, requirer, caller }: RequireCall): void {
  if (requirer) addRequireEdge(requirer, location.resolution.specifier, child, location.request);
  if (caller) addRequireEdge(caller, EdgeKey.file(child.file), child, location.request);
  if (!requirer && !caller) child.usedExternally = true;
  if (requirer || !parent) return;
  (child.untrackedParents ??= new Set()).add(parent);
  if (caller && !parent.loaded && parent !== mainModule() && cached(parent.filename) === parent) {
    child.loadedByPackage = parent.filename;
    loadedByPackages.add(child);
  }
}
