/** Finds the module that called a patched function, and stops what the call started when that module is unloaded. */
import { isAbsolute, sep } from 'node:path';
import { options } from '../common/options';
import { stackScripts } from '../files/call-stack';
import { isTracked } from '../files/tracked';
import { type Instance, addCleanup, currentInstance, isUnloaded, loadingInstance, newestInstance } from '../reload';
import { currentRequest } from './request';

const EFFECTS_FOLDER = __dirname + sep;

/** The instance whose timer callback is running. A stack only names the file, which may have been reloaded since. */
let timerOwner: Instance | undefined;

/** Runs a timer's callback, so that calls made from `owner`'s file are attributed to `owner`. */
export function runAs<Result>(owner: Instance, callback: () => Result): Result {
  const outer = timerOwner;
  timerOwner = owner;
  try {
    return callback();
  } finally {
    timerOwner = outer;
  }
}

/** The instance that a stack frame in `script` most likely belongs to. Packages and Node's own files have none. */
export function instanceOfScript(script: string | undefined): Instance | undefined {
  if (script === undefined || !isAbsolute(script) || !isTracked(script)) return undefined;
  const running = loadingInstance(script) ?? (timerOwner?.file === script ? timerOwner : undefined);
  return running ?? currentInstance(script) ?? newestInstance(script);
}

/** The script that called the patched function. Scripts that match `forwarders` only pass calls on, and are skipped. */
export function callingScript(forwarders?: RegExp): string | undefined {
  const scripts = stackScripts(forwarders ? 10 : 6);
  return scripts.find((script) => !script.startsWith(EFFECTS_FOLDER) && !forwarders?.test(script));
}

/** The module that called the patched function. Returns undefined if a package called it, or if `cleanup` is off. */
export function directCaller(forwarders?: RegExp): Instance | undefined {
  return options.cleanup ? instanceOfScript(callingScript(forwarders)) : undefined;
}

/**
 * Every module on the stack, nearest first, including those that called through a package. The search ends at Node's
 * loader, because the modules beyond it only required the caller.
 */
export function callers(): Instance[] {
  const scripts = stackScripts(50);
  const end = scripts.findIndex((script) => script.startsWith('node:internal/modules/'));
  return [...new Set(end < 0 ? scripts : scripts.slice(0, end))].flatMap((script) => instanceOfScript(script) ?? []);
}

export const isReplaced = (instance: Instance): boolean => instance.state !== 'live';

/** Something that a module started, such as a timer, a listener or a server. */
interface Effect {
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
  const stopNow = (): void => void (effect.hasEnded() || effect.stop());
  const stop = (): void => {
    // The instance may be remembered for long, and must not keep its old callbacks alive.
    effectsByOwner.delete(owner);
    return request?.open ? request.onEnd(stopNow) : stopNow();
  };
  if (isUnloaded(owner)) return stop();

  let owned = effectsByOwner.get(owner);
  if (!owned) effectsByOwner.set(owner, (owned = { cancels: new Map(), pruneAt: 0 }));
  if (owned.cancels.size >= owned.pruneAt) dropEnded(owned);
  owned.cancels.set(effect, addCleanup(owner, stop));
}

/** Prevents a leak in a module that lives for days and starts a timer for each request. */
function dropEnded(owned: OwnedEffects): void {
  for (const [effect, cancel] of owned.cancels) {
    if (!effect.hasEnded()) continue;
    cancel();
    owned.cancels.delete(effect);
  }
  owned.pruneAt = 2 * owned.cancels.size + 8;
}
