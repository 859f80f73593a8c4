/** Finds the module that called a patched function, and stops what the call started when that module is unloaded. */
import type { EventEmitter } from 'node:events';
import { isAbsolute } from 'node:path';
import { options } from '../common/options';
import { isLoaderScript, stackScripts } from '../files/call-stack';
import { isTracked } from '../files/tracked';
import {
  type Instance,
  addCleanup,
  currentInstance,
  currentReaders,
  isActive,
  isCreatingKept,
  isLoading,
  isUnloaded,
  keptValuesOf,
  loadingInstance,
  newestInstance,
} from '../reload';
import { callingScript } from './patch';
import { currentRequest } from './request';

/** The instance that a stack frame in `script` most likely belongs to. Packages and Node's own files have none. */
export function instanceOfScript(script: string | undefined): Instance | undefined {
  if (script === undefined || !isAbsolute(script) || !isTracked(script)) return undefined;
  return loadingInstance(script) ?? currentInstance(script) ?? newestInstance(script);
}

let isAppStarting = (): boolean => false;

/** For an app that is reloaded in place: its whole start counts as a load, even the part that runs in callbacks. */
export function treatStartAsLoad(isStarting: () => boolean): void {
  isAppStarting = isStarting;
}

/** Whether what is started now may belong to a module's load. Cheap, so ask this before taking a stack trace. */
export function isCleanedLoad(): boolean {
  return options.cleanup && (currentReaders().length > 0 || isAppStarting()) && !isCreatingKept();
}

/** The instance of `script`, if that is still loading. What it starts in a later call is left to finish. */
export function loadingOwner(script: string | undefined): Instance | undefined {
  const instance = instanceOfScript(script);
  return instance && (isLoading(instance) || isAppStarting()) ? instance : undefined;
}

/** For a wrapper: the module that called the patched function itself, while it was loading. */
export function loadingCaller(forwarders?: RegExp): Instance | undefined {
  return isCleanedLoad() ? loadingOwner(callingScript(forwarders)) : undefined;
}

/**
 * Every module on the stack, nearest first, including those that called through a package. The search ends at Node's
 * loader, because the modules beyond it only required the caller.
 */
export function callers(): Instance[] {
  const scripts = stackScripts(50);
  const end = scripts.findIndex(isLoaderScript);
  return [...new Set(end < 0 ? scripts : scripts.slice(0, end))].flatMap((script) => instanceOfScript(script) ?? []);
}

export const isReplaced = (instance: Instance): boolean => instance.state !== 'live';

/** Something that a module started, such as a timer, a listener or a server. */
interface Effect {
  /** The timer or the server itself. It is not stopped if the module has stored it in `module.relmod.kept`. */
  resource?: object;
  stop(): unknown;
  hasEnded(): boolean;
}

interface OwnedEffects {
  /** For each effect, the function that cancels its cleanup. */
  cancels: Map<Effect, () => void>;
  /** The size that `cancels` may reach before the effects that have ended are dropped from it. */
  pruneAt: number;
}

const effectsByOwner = new WeakMap<Instance, OwnedEffects>();

/** Stops `effect` when `owner` is unloaded. An effect that a request started keeps running until that request ends. */
export function stopOnUnload(owner: Instance, effect: Effect): void {
  const request = currentRequest();
  const stopNow = (): void => void (effect.hasEnded() || isKept(owner, effect) || effect.stop());
  const stop = (): void => {
    // The instance may be remembered for long, and must not keep its old callbacks alive.
    effectsByOwner.delete(owner);
    // A program that takes no handle can still run a file twice, after an error or by editing `require.cache`.
    if (!isActive()) return;
    return request?.open ? request.onEnd(stopNow) : stopNow();
  };
  if (isUnloaded(owner)) return stop();

  let owned = effectsByOwner.get(owner);
  if (!owned) effectsByOwner.set(owner, (owned = { cancels: new Map(), pruneAt: 0 }));
  if (owned.cancels.size >= owned.pruneAt) dropEnded(owned);
  owned.cancels.set(effect, addCleanup(owner, stop));
}

/** Calls `stop` when `owner` is unloaded, unless `resource` has emitted `close` by then. */
export function stopUnlessClosed<Resource extends EventEmitter>(
  owner: Instance,
  resource: Resource,
  stop: (resource: Resource) => void,
): void {
  let closed = false;
  resource.once('close', () => (closed = true));
  stopOnUnload(owner, { resource, stop: () => stop(resource), hasEnded: () => closed });
}

function isKept({ file }: Instance, { resource }: Effect): boolean {
  return resource !== undefined && Object.values(keptValuesOf(file)).includes(resource);
}

/** Prevents a leak in a module that lives for days and starts an interval for each request. */
function dropEnded(owned: OwnedEffects): void {
  for (const [effect, cancel] of owned.cancels) {
    if (!effect.hasEnded()) continue;
    cancel();
    owned.cancels.delete(effect);
  }
  owned.pruneAt = 2 * owned.cancels.size + 8;
}
