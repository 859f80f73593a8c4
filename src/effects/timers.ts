/** When a module is unloaded, stops its intervals, and the other timers that it started while it loaded. */
import timers from 'node:timers';
import promises from 'node:timers/promises';
import { options } from '../common/options';
import { type Instance, isAwaitingKept, isCreatingKept, isLoading } from '../reload';
import { callerIfLoading, instanceOfScript, stopOnUnload } from './owner';
import { type Wrapper, callingScript, patch } from './patch';

type Callback = (...args: unknown[]) => unknown;

const { clearImmediate, clearTimeout } = timers;

/** The one-shot timer whose callback is running, if it belongs to a module. */
let running: { owner: Instance; callback: Callback } | undefined;

export function trackTimers(): void {
  patchTimer('setTimeout', oneShot<NodeJS.Timeout>(clearTimeout));
  patchTimer('setImmediate', oneShot<NodeJS.Immediate>(clearImmediate));
  patchTimer('setInterval', (proceed) => {
    const owner = intervalOwner();
    return owner ? clearOnUnload(owner, proceed(), clearTimeout) : proceed();
  });
  patch(promises, 'setTimeout', (proceed, args) => {
    const guard = abortOnUnload(args, { repeats: false });
    return guard ? guard(proceed()) : proceed();
  });
  patch(promises, 'setInterval', (proceed, args) => {
    const guard = abortOnUnload(args, { repeats: true });
    const ticks: AsyncIterator<unknown> = proceed();
    if (guard) patch(ticks, 'next', (next) => guard(next()));
    return ticks;
  });
}

/** Patches the global and the export of `node:timers`. If they were one function, they stay so. */
function patchTimer(name: 'setTimeout' | 'setImmediate' | 'setInterval', wrapper: Wrapper): void {
  const isSame = globalThis[name] === timers[name];
  patch(timers, name, wrapper);
  if (isSame) Reflect.set(globalThis, name, timers[name]);
  else patch(globalThis, name, wrapper);
}

/** An interval never ends by itself, so it belongs to its module even if a later call started it. */
function intervalOwner(): Instance | undefined {
  const owner = options.cleanup && !isCreatingKept() ? instanceOfScript(callingScript()) : undefined;
  if (!owner || !isAwaitingKept(owner.file)) return owner;
  // An async `create` may be starting it for a kept value, such as a connection that needs a heartbeat. That cannot be
  // so while a CommonJS module is loading, as it never awaits.
  return isLoading(owner) && !owner.isEsm ? owner : undefined;
}

/** Wraps `setTimeout` or `setImmediate`. A timer that sets itself again, with the same code, keeps its owner. */
function oneShot<Timer extends object>(clear: (timer: Timer) => void): Wrapper {
  return (proceed, args) => {
    const callback: Callback = args[0];
    if (typeof callback !== 'function') return proceed();
    const owner = running && hasSameCode(running.callback, callback) ? running.owner : callerIfLoading();
    if (!owner) return proceed();
    args[0] = function (this: unknown, ...values: unknown[]): unknown {
      running = { owner, callback };
      try {
        return Reflect.apply(callback, this, values);
      } finally {
        running = undefined;
      }
    };
    return clearOnUnload(owner, proceed(), clear);
  };
}

/** Compares the text too, because `setTimeout(() => tick())` passes a new function each time. */
function hasSameCode(one: Callback, other: Callback): boolean {
  const text = Function.prototype.toString.call(one);
  return one === other || (text === Function.prototype.toString.call(other) && !text.includes('[native code]'));
}

function clearOnUnload<Timer extends object>(owner: Instance, timer: Timer, clear: (timer: Timer) => void): Timer {
  const hasEnded = (): boolean => (timer as { _destroyed?: boolean })._destroyed === true;
  stopOnUnload(owner, { stop: () => clear(timer), hasEnded }, timer);
  return timer;
}

/** Wraps a timer's promise so that it never settles after an unload. The old code would not expect an `AbortError`. */
type Guard = (tick: Promise<unknown>) => Promise<unknown>;

/**
 * Adds a signal to the arguments of a `timers/promises` call, and aborts it when the calling module is unloaded.
 * Returns undefined if no module owns the call, or if its options are invalid, which is for Node to report.
 */
function abortOnUnload(args: unknown[], { repeats }: { repeats: boolean }): Guard | undefined {
  const owner = callerIfLoading();
  const given = (args[2] ?? {}) as { signal?: AbortSignal };
  const isValid = typeof given === 'object' && (given.signal === undefined || given.signal instanceof AbortSignal);
  if (!owner || !isValid) return undefined;
  const unload = new AbortController();
  let ended = false;
  args[2] = { ...given, signal: given.signal ? AbortSignal.any([given.signal, unload.signal]) : unload.signal };
  stopOnUnload(owner, { stop: () => unload.abort(), hasEnded: () => ended });
  const hangIfUnloaded = (error: unknown): unknown =>
    unload.signal.aborted ? new Promise(() => {}) : Promise.reject(error);
  return (tick) => tick.finally(() => (ended = !repeats)).catch(hangIfUnloaded);
}
