/** Stops the timers that a module started, when it is unloaded. */
import timers from 'node:timers';
import promises from 'node:timers/promises';
import { directCaller, runAs, stopOnUnload } from './owner';
import { type Wrapper, patch } from './patch';

const { clearImmediate, clearTimeout } = timers;

export function trackTimers(): void {
  for (const api of [globalThis, timers]) {
    patch(api, ['setTimeout', 'setInterval'], clearedBy(clearTimeout));
    patch(api, 'setImmediate', clearedBy(clearImmediate));
  }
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

/** Wraps a function that takes a callback and returns a timer. On unload, the timer is passed to `clear`. */
function clearedBy<Timer>(clear: (timer: Timer) => void): Wrapper {
  return (proceed, args) => {
    const [callback] = args;
    const owner = typeof callback === 'function' ? directCaller() : undefined;
    if (!owner) return proceed();
    args[0] = function (this: unknown, ...values: unknown[]): unknown {
      return runAs(owner, () => Reflect.apply(callback, this, values));
    };
    const timer = proceed();
    stopOnUnload(owner, { stop: () => clear(timer), hasEnded: () => timer._destroyed === true });
    return timer;
  };
}

/** Wraps a timer's promise so that it never settles after an unload. The old code would not expect an `AbortError`. */
type Guard = (tick: Promise<unknown>) => Promise<unknown>;

/**
 * Adds a signal to the arguments of a `timers/promises` call, and aborts it when the calling module is unloaded.
 * Returns undefined if no module owns the call, or if its options are invalid, which is for Node to report.
 */
function abortOnUnload(args: unknown[], { repeats }: { repeats: boolean }): Guard | undefined {
  const owner = directCaller();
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
