import timers from 'node:timers';
import promises from 'node:timers/promises';
import { caller, runAs, stopOnUnload } from './owner';
import { type Wrapper, patch } from './patch';

const { clearImmediate, clearTimeout } = timers;

export function trackTimers(): void {
  for (const holder of [globalThis, timers]) {
    patch(holder, ['setTimeout', 'setInterval'], started(clearTimeout));
    patch(holder, 'setImmediate', started(clearImmediate));
  }
  patch(promises, 'setTimeout', (proceed, args) =>
    stoppable(args, proceed, (sleep: Promise<unknown>, guard) => guard(sleep, true)),
  );
  patch(promises, 'setInterval', (proceed, args) =>
    stoppable(args, proceed, (ticks: AsyncIterator<unknown>, guard) => {
      patch(ticks, 'next', (next) => guard(next(), false));
      return ticks;
    }),
  );
}

function started<Timer>(clear: (timer: Timer) => void): Wrapper {
  return (proceed, args) => {
    const callback: unknown = args[0];
    const owner = typeof callback === 'function' ? caller() : undefined;
    if (!owner) return proceed();
    args[0] = function (this: unknown, ...values: unknown[]): unknown {
      return runAs(owner, () => Reflect.apply(callback as () => unknown, this, values));
    };
    const timer = proceed();
    stopOnUnload(owner, { stop: () => clear(timer), isOver: () => timer._destroyed === true });
    return timer;
  };
}

type Guard = (wait: Promise<unknown>, isLast: boolean) => Promise<unknown>;

/** A stopped wait never settles: a rejection would be an error that the old code was not written to expect. */
function stoppable<Result>(
  args: unknown[],
  proceed: () => Result,
  guarded: (result: Result, guard: Guard) => unknown,
): unknown {
  const owner = caller();
  const given = (args[2] ?? {}) as { signal?: unknown };
  if (!owner || typeof given !== 'object' || !(given.signal === undefined || given.signal instanceof AbortSignal))
    return proceed();
  const stopper = new AbortController();
  let over = false;
  args[2] = { ...given, signal: given.signal ? AbortSignal.any([given.signal, stopper.signal]) : stopper.signal };
  stopOnUnload(owner, { stop: () => stopper.abort(), isOver: () => over });
  return guarded(proceed(), (wait, isLast) =>
    wait
      .finally(() => (over = isLast))
      .catch((error: unknown) => (stopper.signal.aborted ? new Promise(() => {}) : Promise.reject(error))),
  );
}
