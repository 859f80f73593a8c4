/** Lets `runtest` and `execfile` tell the REPL, if there is one, what to wait for and what to print. */

interface TypedInput {
  /** The unfinished work that the input started. */
  pending: Set<Promise<unknown>>;
  /** What to print in place of a result that is too long. The result itself, as in `_`, stays whole. */
  printedForms: WeakMap<object, unknown>;
}

/** `input` is the REPL's latest input. */
export const prompt: { input?: TypedInput } = {};

/**
 * Makes the REPL wait for `work`. Use the returned promise in place of `work`: the REPL does not handle that one, so a
 * failure which the caller ignores is still an unhandled rejection.
 */
export function finishBeforePrompt<T>(work: Promise<T>): Promise<T> {
  const pending = prompt.input?.pending.add(work);
  return work.finally(() => pending?.delete(work));
}
