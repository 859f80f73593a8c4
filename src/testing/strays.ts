/** Errors that reach the process, and not the test that caused them. */
import type { Runnable, Runner } from 'mocha';
import { describeValue, messageOf } from '../common/errors';
import { log } from '../common/messages';
import type { FoundMocha } from './mocha';

const emitter: NodeJS.EventEmitter = process;

/** An outer mocha's listeners would blame its own test, and an application's may exit. Returns what puts them back. */
export function setListenersAside(): () => void {
  const aside = ['uncaughtException', 'unhandledRejection'].flatMap((event) =>
    (emitter.rawListeners(event) as (() => void)[])
      // The domain module adds and removes this one by itself.
      .filter((listener) => listener.name !== 'domainUncaughtExceptionClear')
      .map((listener) => ({ event, listener })),
  );
  for (const { event, listener } of aside) emitter.removeListener(event, listener);
  return () => {
    for (const { event, listener } of aside.toReversed()) emitter.prependListener(event, listener);
  };
}

/** Makes an unhandled rejection fail the test or hook in which it surfaces; mocha drops it. Returns what undoes this. */
export function blameRejections({ Mocha }: FoundMocha, runner: Runner): () => void {
  const { immediately } = Mocha.Runner as unknown as { immediately(action: () => void): void };
  let stray: Error | undefined;
  const record = (reason: unknown): void => {
    const isError = typeof (reason as Partial<Error> | undefined)?.message === 'string';
    stray ??= isError ? (reason as Error) : new Error(`Unhandled rejection with ${describeValue(reason)}`);
  };

  const watch = (runnable: Runnable): void => {
    if (Object.hasOwn(runnable, 'run')) return; // A hook runs once for each test.
    const { run } = runnable;
    runnable.run = (done: (error?: unknown) => void): void => {
      run.call(runnable, (error?: unknown) => {
        // Node reports a rejection only after the code that made it has returned, so the verdict waits for one turn.
        runnable.callback = record;
        immediately(() => {
          const blamed = runnable.timedOut ? (stray ?? error) : (error ?? stray);
          stray = undefined;
          done(blamed);
        });
      });
    };
  };

  runner.on('test', watch).on('hook', watch);
  // Something must be left to fail, for a rejection that surfaces after the last test.
  runner.suite.afterAll('unhandled rejections', () => {});
  process.on('unhandledRejection', record);
  return () => void process.removeListener('unhandledRejection', record);
}

/**
 * A test that an uncaught error cut short may still finish after its run. mocha emits that as an error on the test,
 * which with no listener would end the process. Returns what to call as mocha's own listeners go.
 */
export function outliveRun(runner: Runner): () => void {
  const started = new Set<Runnable>();
  const note = (runnable: Runnable): void => void started.add(runnable);
  runner.on('test', note).on('hook', note);
  return () => {
    for (const runnable of started) {
      runnable.on('error', (error: unknown) => runnable.isFailed() || log(`after its run ended: ${messageOf(error)}`));
    }
  };
}
