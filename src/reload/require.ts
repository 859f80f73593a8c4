/** Handles each `require`: resolves it, makes sure that a cached result is fresh, runs the file, and records the edge. */
import { options } from '../common/options';
import { stackScripts } from '../files/call-stack';
import { beginCheck } from '../files/change-source';
import { disk } from '../files/input';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { cached, childModules } from '../loader/cache';
import type { RequirePlan } from '../loader/hook';
import { type Location, freshFile, locate } from '../loader/locate';
import { type Parent, exactRequest, mainModule } from '../loader/node';
import { isPath } from '../resolve/resolution';
import { cachedInstance, currentInstance, instanceOf } from './adopt';
import { evictStale } from './check';
import { EdgeKey, addParentEdge, addRequireEdge } from './edges';
import { isLoading, isMain, knownInstance, pinReason } from './instances';
import { beginRun } from './module-run';
import { FRAMES, instanceOnStack } from './readers';
import { runReload } from './reload';
import { engine, fileRecord, loadedByPackages, loading } from './state';

/** Enough frames to see past our hook, Node's loader and a helper or two. */
const NEAR_FRAMES = 14;

interface RequireCall {
  specifier: string;
  /** The string to pass to Node. It is the specifier whenever that finds the file, so that other hooks see it unchanged. */
  request: string;
  parent: Parent;
  /** The instance whose `require` function was called. */
  requirer: Instance | undefined;
  /** Another instance that receives the result, such as the caller of `require-all` or of `require.main.require`. */
  caller: Instance | undefined;
}

export function onRequire(specifier: string, parent: Parent, asMain: boolean): RequirePlan | undefined {
  // When the main script runs again, its run has been started already.
  if (options.check === 'off' || (asMain && loading.length > 0)) return undefined;
  const requirer = parent ? instanceOf(parent) : undefined;
  const edge = requirer?.edges.get(specifier);
  // A repeated `require` of a module that is still cached has nothing new to record.
  if (requirer && edge?.child.module && cached(edge.child.file) === edge.child.module) {
    const caller = findIndirectCaller(requirer);
    const isRecorded = !caller || edge.child.dependents.has(caller);
    if (isRecorded) return edge.request === specifier ? undefined : { request: edge.request };
  }

  const location = locate(specifier, parent, asMain, engine.active);
  if (!location) return undefined;
  const { file, nodeIsStale } = location;
  const tracked = file !== undefined && isTracked(file);
  let caller: Instance | undefined;
  if (requirer) caller = findIndirectCaller(requirer);
  else if (parent && (tracked || isPath(specifier) || isTracked(parent.filename ?? ''))) caller = findCaller();
  for (const user of [requirer, caller]) if (user) addResolutionInputs(user, location);
  const corrected = nodeIsStale && engine.active ? freshFile(location, parent) : undefined;
  const request = corrected === undefined ? specifier : exactRequest(corrected);
  return tracked ? requireTracked(file, { specifier, request, parent, requirer, caller }) : { request, file };
}

/** Makes a module depend on what its `require.resolve` found. */
export function onResolve(location: Location, parent: NodeJS.Module): void {
  // A cached parent that we do not know has not run: Node is only looking for the names that it re-exports, for an
  // `import`. A parent that is not cached comes from `createRequire`.
  const requirer = knownInstance(parent) ?? (cached(parent.filename) === parent ? undefined : findCaller());
  if (requirer) addResolutionInputs(requirer, location);
}

/** For a `require` made by a package or through `createRequire`: the nearest tracked caller, or else the loading module. */
function findCaller(): Instance | undefined {
  for (const file of stackScripts(FRAMES).filter(isTracked)) {
    const caller = instanceOnStack(file);
    if (caller) return caller;
  }
  return loading.at(-1);
}

/**
 * For the `require` of the tracked module `requirer`: another module that is using it, as with `require.main.require` or
 * a global helper. Returns `undefined` if there is none, or if that module needs no edge of its own.
 */
function findIndirectCaller(requirer: Instance): Instance | undefined {
  const top = loading.at(-1);
  if (top === requirer) return undefined;
  // A change to the required file evicts `requirer` and its dependents, unless `requirer` is pinned or the main script.
  const passesChangesOn = !pinReason(requirer);
  if (top && !isMain(top)) return passesChangesOn && requirer.dependents.has(top) ? undefined : top;

  // This is a lazy `require`. Only a stack trace shows its caller, and that is too slow to take where no handle gains.
  if (!engine.active || (passesChangesOn && requirer.behindHandle)) return undefined;
  const others = stackScripts(NEAR_FRAMES).filter((file) => file !== requirer.file && isTracked(file));
  return others.map(currentInstance).find((instance) => instance?.behindHandle);
}

function addResolutionInputs(instance: Instance, { resolutions, file, nodeIsStale }: Location): void {
  // An inactive engine lets Node's stale answer stand. Recording that answer lets a later check find the difference.
  if (nodeIsStale && !engine.active && resolutions[0]) instance.addInput(resolutions[0], file);
  for (const each of resolutions) instance.addInput(each, each.value);
}

function requireTracked(file: string, call: RequireCall): RequirePlan {
  const { request } = call;
  const owner = call.caller ?? call.requirer;
  const current = usableInstance(file, owner);
  if (current) {
    recordEdges(current, call);
    return { request, file };
  }

  const record = fileRecord(file);
  const previous = record.last;
  const behindHandle = owner?.behindHandle ?? false;
  const recordRun = (ok: boolean, exports: unknown): void => {
    const ran = record.last;
    if (!ran || ran === previous) return;
    const redirected = ok ? loadedInstead(ran, call.parent, exports) : undefined;
    recordEdges(redirected ?? ran, call);
    if (ok && call.requirer) addParentEdge(ran, call.requirer);
  };
  if (record.nextRunIsReload && !engine.reload) {
    const reload = (nodeLoad: () => unknown): unknown =>
      runReload(record, () => beginRun(record, { behindHandle }).perform(nodeLoad));
    return { request, file, instead: reload, finish: recordRun };
  }
  const run = beginRun(record, { behindHandle });
  // Only `perform` sees the errors, which a reload needs for its retries.
  if (engine.reload || run.needsPerform) return { request, file, instead: run.perform, finish: recordRun };
  // In the usual case the hook calls Node itself, which keeps our frames out of a deep chain of requires.
  const finish = (ok: boolean, exports: unknown): void => {
    run.finish(ok, exports);
    recordRun(ok, exports);
  };
  return { request, file, finish };
}

/** The cached instance of `file`. If a handle depends on `owner`, the instance is checked first, and evicted if stale. */
function usableInstance(file: string, owner: Instance | undefined): Instance | undefined {
  const instance = cachedInstance(file);
  if (!instance || !owner?.behindHandle || options.check === 'manual' || isLoading(instance)) return instance;
  // A lazy `require` begins a check of its own. The requires of a load share one, which visits each module once.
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

function recordEdges(child: Instance, { specifier, request, parent, requirer, caller }: RequireCall): void {
  if (requirer) addRequireEdge(requirer, specifier, child, request);
  if (caller) addRequireEdge(caller, EdgeKey.file(child.file), child, request);
  if (!requirer && !caller) child.usedExternally = true;
  if (requirer || !parent) return;
  // The parent is a package, or another module outside the graph.
  child.untrackedParents ??= new Set();
  child.untrackedParents.add(parent);
  const isLoadingPackage = !parent.loaded && parent !== mainModule() && cached(parent.filename) === parent;
  if (caller && isLoadingPackage) {
    child.loadedByPackage = parent.filename;
    loadedByPackages.add(child);
  }
}
