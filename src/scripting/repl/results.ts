/** Lets `runtest` and `execfile` tell the REPL what to wait for, and how to print their results. */

/** The unfinished work that the latest input started. `undefined` if there is no REPL. */
let pending: Set<Promise<unknown>> | undefined;

/** Starts a new list of unfinished work, and returns it. */
export function collectPending(): ReadonlySet<Promise<unknown>> {
  return (pending = new Set());
}

/** Returns a second promise, so that a failure which the caller ignores is still an unhandled rejection. */
export function finishBeforePrompt<T>(work: Promise<T>): Promise<T> {
  const list = pending;
  if (!list) return work;
  list.add(work);
  return work.finally(() => list.delete(work));
}

const printedForms = new WeakMap<object, unknown>();

/** Makes the REPL print `form` when an input evaluates to `result`. */
export function printAs(result: object, form: unknown): void {
  printedForms.set(result, form);
}

export function printedForm(value: unknown): unknown {
  return printedForms.get(value as object) ?? value;
}
