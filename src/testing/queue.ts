/** Test runs execute one at a time, because each takes over mocha's globals and the process's error listeners. */
import { AsyncLocalStorage } from 'node:async_hooks';
import timers from 'node:timers';

const { setImmediate } = timers;

interface Queue {
  last?: Promise<unknown>;
  /** Set when the owning run ends. A run that one of its leftover timers starts then goes to `topQueue`. */
  closed?: true;
}

const topQueue: Queue = {};
/** Each run has its own queue for the runs that it starts, which would deadlock if they waited for their parent. */
const nestedQueue = new AsyncLocalStorage<Queue>();
const outsideRepl = AsyncLocalStorage.snapshot();

function currentQueue(): Queue {
  const nested = nestedQueue.getStore();
  return nested && !nested.closed ? nested : topQueue;
}

export const isInsideRun = (): boolean => currentQueue() !== topQueue;

/** Waits for the runs that the current run has started or, outside a run, for all of them. */
export async function runsFinished(queue: Queue = currentQueue()): Promise<void> {
  for (let seen; seen !== queue.last;) await (seen = queue.last);
}

export async function enqueue<T>(run: () => Promise<T>): Promise<T> {
  const queue = currentQueue();
  const nested: Queue = {};
  const start = async (earlier: unknown): Promise<T> => {
    await earlier;
    try {
      return await new Promise<T>((resolve) => {
        setImmediate(() => {
          // Leave the REPL's domain and async context, which would catch uncaught errors before mocha sees them.
          (process as { domain?: { exit(): void } | null }).domain?.exit();
          resolve(outsideRepl(() => nestedQueue.run(nested, run)));
        });
      });
    } finally {
      await runsFinished(nested);
      nested.closed = true;
      // An enabled `AsyncLocalStorage` slows every promise in the process.
      if (queue === topQueue) nestedQueue.disable();
    }
  };
  const result = start(queue.last);
  queue.last = result.catch(() => {});
  return result;
}
