/** Finds the module that called a patched function, and stops what the call started when that module is unloaded. */
import type { EventEmitter } from 'node:events';
import { options } from '../common/options';
import { isLoaderScript, stackScripts } from '../files/call-stack';
import { isTracked } from '../files/tracked';
import {
  type Cleanup,
  type Instance,
  addCleanup,
  currentInstance,
  currentReaders,
  excludeFromRetries,
  isActive,
  isAwaitingKept,
  isCreatingKept,
  isLoading,
  keptValuesOf,
  loadingInstance,
  newestInstance,
} from '../reload';
import { callingScript } from './patch';
import { currentRequest } from './request';

/** The instance for a stack frame: the one that is loading, or else the cached one, or else the newest. A package has none. */
export function instanceOfScript(script: string | undefined): Instance | undefined {
  if (script === undefined || !isTracked(script)) return undefined;
  return loadingInstance(script) ?? currentInstance(script) ?? newestInstance(script);
}

let isAppStarting = (): boolean => false;

/** For an app that is reloaded in place: its whole start counts as a load, even the part that runs in callbacks. */
export function treatStartAsLoad(isStarting: () => boolean): void {
  isAppStarting = isStarting;
}

/** Whether what is started now may belong to a module's load. Cheap, so ask this before taking a stack trace. */
export function mayNeedCleanup(): boolean {
  return options.cleanup && (currentReaders().length > 0 || isAppStarting()) && !isCreatingKept();
}

/** The instance of `script`, if that is still loading. What it starts in a later call is left to finish. */
export function ownerIfLoading(script: string | undefined): Instance | undefined {
  const instance = instanceOfScript(script);
  // An ES module is still loading while it awaits `keep`, and what its callback starts meanwhile is for the kept value.
  if (!instance || (instance.isEsm && isAwaitingKept(instance.file))) return undefined;
  return isLoading(instance) || isAppStarting() ? instance : undefined;
}

/** For a wrapper: the module that made the call, if it did so directly or through `forwarders`, and is still loading. */
export function callerIfLoading(forwarders?: RegExp): Instance | undefined {
  return mayNeedCleanup() ? ownerIfLoading(callingScript(forwarders)) : undefined;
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

/** Call when a file is overwritten, or a server, thread or process is started. `reload/retry.ts` must not repeat that. */
export function noteOutsideEffect(): void {
  if (currentReaders().length > 0) callers().filter(isLoading).forEach(excludeFromRetries);
}

/** Whether the instance has failed or has been evicted. It may not have been unloaded yet. */
export const isNoLongerLive = (instance: Instance): boolean => instance.state !== 'live';

/** Calls `cleanup.stop` when `owner` is unloaded, unless the module has stored `resource` in `module.relmod.kept`. */
export function stopOnUnload(owner: Instance, cleanup: Cleanup, resource?: object): void {
  const request = currentRequest();
  const stopNow = (): void => {
    const isKept = resource && Object.values(keptValuesOf(owner.file)).includes(resource);
    if (!isKept && !cleanup.hasEnded()) cleanup.stop();
  };
  const stop = (): void => {
    // A program that takes no handle must not be affected, even if it runs a file twice by editing `require.cache`.
    if (!isActive()) return;
    // What a request started keeps running until that request ends.
    if (request?.open) void request.ended.then(stopNow);
    else stopNow();
  };
  addCleanup(owner, { stop, hasEnded: cleanup.hasEnded });
}

/** Calls `stop` when `owner` is unloaded, unless `resource` has emitted `close` by then. */
export function stopUnlessClosed<Resource extends EventEmitter>(
  owner: Instance,
  resource: Resource,
  stop: (resource: Resource) => void,
): void {
  let closed = false;
  resource.once('close', () => (closed = true));
  stopOnUnload(owner, { stop: () => stop(resource), hasEnded: () => closed }, resource);
}
