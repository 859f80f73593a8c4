/** Runs take turns, because each one borrows mocha's globals and the process's error listeners. */
import { AsyncLocalStorage } from 'node:async_hooks';
import timers from 'node:timers';

const { setImmediate } = timers;

export class Queue {
  private tail: Promise<unknown> = Promise.resolve();
  /** Its run has ended, though a timer that it left may still call us. */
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

/** The runs that no other run started. */
export const topQueue = new Queue();
const inner = new AsyncLocalStorage<Queue>();
const outsideRepl = AsyncLocalStorage.snapshot();

export function currentQueue(): Queue {
  const parent = inner.getStore();
  return parent && !parent.closed ? parent : topQueue;
}

/** A run that is started from within another cannot wait for that one to end, so each has a queue of its own. */
export function enqueue<T>(run: (nested: Queue) => Promise<T>): Promise<T> {
  const queue = currentQueue();
  const start = async (nested: Queue): Promise<T> => {
    try {
      return await inner.run(nested, run, nested);
    } finally {
      await nested.idle();
      nested.closed = true;
      // While it is enabled, every promise in the process is slower.
      if (queue === topQueue) inner.disable();
    }
  };
  return queue.add(
    () =>
      new Promise<T>((resolve) => {
        setImmediate(() => {
          // A REPL takes the errors of all that its input started, by a domain or by async context. mocha needs them.
          (process as { domain?: { exit(): void } | null }).domain?.exit();
          resolve(outsideRepl(start, new Queue()));
        });
      }),
  );
}
