/** Lets `runtest` and `execfile` tell the REPL to wait for them before it prints a result and shows the next prompt. */

/** The unfinished work that the latest input started. `undefined` if there is no REPL. */
let pending: Set<Promise<unknown>> | undefined;

/** Call before each input runs. Returns the set that will hold the work that it starts. */
export function startPendingList(): ReadonlySet<Promise<unknown>> {
  return (pending = new Set());
}

/**
 * Makes the REPL, if there is one, wait for `work`. Use the returned promise in place of `work`: the REPL does not handle
 * that one, so a failure which the caller ignores is still an unhandled rejection.
 */
export function finishBeforePrompt<T>(work: Promise<T>): Promise<T> {
  const list = pending;
  if (!list) return work;
  list.add(work);
  return work.finally(() => list.delete(work));
}
