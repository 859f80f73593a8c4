/** Handles uncaught exceptions and unhandled rejections during and after a run. */
import type { Runnable, Runner } from 'mocha';
import { describeValue, messageOf } from '../common/errors';
import { log } from '../common/messages';
import type { MochaClass } from './mocha';

const emitter: NodeJS.EventEmitter = process;

/**
 * Removes the process's error listeners, and returns a function that restores them. An outer mocha's listener would
 * fail its own test, and an app's listener might exit.
 */
export function suspendErrorListeners(): () => void {
  const suspended = ['uncaughtException', 'unhandledRejection'].flatMap((event) =>
    (emitter.rawListeners(event) as (() => void)[])
      // The domain module adds and removes this one by itself.
      .filter((listener) => listener.name !== 'domainUncaughtExceptionClear')
      .map((listener) => ({ event, listener })),
  );
  for (const { event, listener } of suspended) emitter.removeListener(event, listener);
  return () => {
    for (const { event, listener } of suspended.toReversed()) emitter.prependListener(event, listener);
  };
}

/**
 * Makes an unhandled rejection fail the current test or hook, which mocha does not do. Returns a function to call when
 * the run ends.
 */
export function catchStrayErrors(Mocha: MochaClass, runner: Runner): () => void {
  const started = new Set<Runnable>();
  // mocha's own `setImmediate`, which fake timers do not replace.
  const { immediately } = Mocha.Runner as unknown as { immediately(action: () => void): void };
  let stray: Error | undefined;
  const record = (reason: unknown): void => {
    const isError = typeof (reason as Partial<Error> | undefined)?.message === 'string';
    stray ??= isError ? (reason as Error) : new Error(`Unhandled rejection with ${describeValue(reason)}`);
  };

  const watch = (runnable: Runnable): void => {
    if (started.has(runnable)) return; // A hook runs once for each test.
    started.add(runnable);
    const { run } = runnable;
    runnable.run = (done: (error?: unknown) => void): void => {
      run.call(runnable, (error?: unknown) => {
        // Node reports an unhandled rejection asynchronously, so wait one turn before finishing the test. mocha passes
        // an exception that is thrown meanwhile to `callback`.
        runnable.callback = record;
        immediately(() => {
          // A stray error is the likely cause of a timeout, and says more.
          const blamed = runnable.timedOut ? (stray ?? error) : (error ?? stray);
          stray = undefined;
          done(blamed);
        });
      });
    };
  };

  runner.on('test', watch).on('hook', watch);
  // An empty hook to take the failure if a rejection is reported after the last test.
  runner.suite.afterAll('unhandled rejections', () => {});
  process.on('unhandledRejection', record);
  return () => {
    process.removeListener('unhandledRejection', record);
    // A test that an uncaught error interrupted may finish later. mocha then emits `error` on it, which needs a listener.
    for (const runnable of started) {
      runnable.on('error', (error: unknown) => {
        if (!runnable.isFailed()) log(`after its run ended: ${messageOf(error)}`);
      });
    }
  };
}
