/** Test runs execute one at a time, because each takes over mocha's globals and the process's error listeners. */
import { AsyncLocalStorage } from 'node:async_hooks';
import timers from 'node:timers';

const { setImmediate } = timers;

interface Queue {
  /** Settles when the run that was queued last has ended. */
  last: Promise<unknown>;
  /** Set when the run that owns this queue ends. A run that one of its leftover timers starts goes to `topQueue`. */
  closed?: true;
}

const topQueue: Queue = { last: Promise.resolve() };
/** A test may itself await a run, which would never start in `topQueue`. So each run has a queue for those it starts. */
const nestedQueue = new AsyncLocalStorage<Queue>();
const outsideRepl = AsyncLocalStorage.snapshot();

function currentQueue(): Queue {
  const nested = nestedQueue.getStore();
  return nested && !nested.closed ? nested : topQueue;
}

export const isInsideRun = (): boolean => currentQueue() !== topQueue;

/** Waits for the runs that the current run has started or, outside a run, for all of them. */
export async function runsFinished(queue: Queue = currentQueue()): Promise<void> {
  const { last } = queue;
  await last;
  if (queue.last !== last) await runsFinished(queue);
}

export function enqueue<T>(run: () => Promise<T>): Promise<T> {
  const queue = currentQueue();
  const nested: Queue = { last: Promise.resolve() };
  const start = (resolve: (result: Promise<T>) => void): void => {
    // Leave the REPL's domain and async context, which would catch uncaught errors before mocha sees them.
    (process as { domain?: { exit(): void } | null }).domain?.exit();
    resolve(outsideRepl(() => nestedQueue.run(nested, run)));
  };
  const end = async (): Promise<void> => {
    await runsFinished(nested);
    nested.closed = true;
    // An enabled `AsyncLocalStorage` slows every promise in the process.
    if (queue === topQueue) nestedQueue.disable();
  };
  const result = queue.last.then(() => new Promise<T>((resolve) => setImmediate(start, resolve))).finally(end);
  queue.last = result.catch(() => {});
  return result;
}
