/** Lets `runtest` and `execfile` tell the REPL, if there is one, what to wait for and what to print. */

interface TypedInput {
  /** The test runs and async files that the input started, until they finish. */
  pending: Set<Promise<unknown>>;
  /** What to print in place of a result that is too long. The result itself, as in `_`, stays whole. */
  printedForms: WeakMap<object, unknown>;
}

/** The REPL sets `input` each time that it evaluates something. Without a REPL it stays `undefined`. */
export const prompt: { input?: TypedInput } = {};

/**
 * Makes the REPL wait for `work` before its next prompt. Give the user the returned promise, and not `work`, whose
 * rejection the REPL handles: a failure that the user ignores must still be reported.
 */
export function finishBeforePrompt<T>(work: Promise<T>): Promise<T> {
  const pending = prompt.input?.pending;
  pending?.add(work);
  return work.finally(() => pending?.delete(work));
}
