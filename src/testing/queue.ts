/** Test runs execute one at a time, because each takes over mocha's globals and the process's error listeners. */
import { AsyncLocalStorage } from 'node:async_hooks';
import timers from 'node:timers';

const { setImmediate } = timers;

export class Queue {
  private tail: Promise<unknown> = Promise.resolve();
  /** Set when the owning run ends. A run started later by one of its leftover timers goes to `topQueue`. */
  closed = false;

  add<T>(task: () => Promise<T>): Promise<T> {
    const result = this.tail.then(task);
    this.tail = result.catch(() => {});
    // A second promise, so that a failure which the caller ignores is still an unhandled rejection.
    return result.then();
  }

  async idle(): Promise<void> {
    for (let seen; seen !== this.tail;) await (seen = this.tail);
  }
}

/** The queue for runs that were not started from inside another run. */
export const topQueue = new Queue();
const inner = new AsyncLocalStorage<Queue>();
const outsideRepl = AsyncLocalStorage.snapshot();

export function currentQueue(): Queue {
  const parent = inner.getStore();
  return parent && !parent.closed ? parent : topQueue;
}

/** Queues `run`. Each run gets its own queue for nested runs, which would deadlock if they waited for their parent. */
export function enqueue<T>(run: (nested: Queue) => Promise<T>): Promise<T> {
  const queue = currentQueue();
  const start = async (nested: Queue): Promise<T> => {
    try {
      return await inner.run(nested, run, nested);
    } finally {
      await nested.idle();
      nested.closed = true;
      // An enabled `AsyncLocalStorage` slows every promise in the process.
      if (queue === topQueue) inner.disable();
    }
  };
  return queue.add(
    () =>
      new Promise<T>((resolve) => {
        setImmediate(() => {
          // Leave the REPL's domain and async context, which would catch uncaught errors before mocha sees them.
          (process as { domain?: { exit(): void } | null }).domain?.exit();
          resolve(outsideRepl(start, new Queue()));
        });
      }),
  );
}
