/** Wraps the REPL's `eval`. Node still runs the code, so `await`, `import()`, Ctrl-C and errors work as usual. */
import { type REPLEval, type REPLServer, Recoverable } from 'node:repl';
import type { Readable } from 'node:stream';
import { types } from 'node:util';
import { watchContinuations } from './continuation';
import { collectPending } from './results';
import { allowRedeclaring } from './redeclare';

/** The global that passes a promise to the code that awaits it. */
const WAITING = Symbol.for('relmod.waiting');
const AWAIT_WAITING = "(await globalThis[Symbol.for('relmod.waiting')]).value\n";

/** `keys` is the stream that the user's text arrives on. */
export function wrapEval(server: REPLServer, keys: Readable): void {
  const stock = server.eval;
  const isContinued = watchContinuations(server, keys);

  // This function needs a name: the REPL cuts a stack trace at its last anonymous frame, which should be the input.
  const evaluate: REPLEval = (input, context, file, done) => {
    // Node's completer also calls `eval`, with no line end.
    if (!input.endsWith('\n')) return stock.call(server, input, context, file, done);
    if (isContinued(input)) return done(new Recoverable(new SyntaxError('Unexpected end of input')), undefined);

    const print: typeof done = (...outcome) => {
      // `execfile` returns its scope, and the global object takes hundreds of lines to print.
      if (outcome[1] === globalThis && /\bexecfile\(/.test(input)) done(null, undefined);
      else done(...outcome);
    };
    const pending = collectPending();
    stock.call(server, allowRedeclaring(input), context, file, (...outcome) => {
      const [error, value] = outcome;
      if (error || pending.size === 0) return print(...outcome);
      // Waiting through Node's own `await` holds back further keys, and lets Ctrl-C interrupt.
      Object.defineProperty(globalThis, WAITING, { configurable: true, value: resultAfter(pending, value) });
      stock.call(server, AWAIT_WAITING, context, file, print);
      Reflect.deleteProperty(globalThis, WAITING);
    });
  };
  Object.assign(server, { eval: evaluate });
}

/** The value to print once `pending` has finished. It is wrapped so that a `then` export is not awaited. */
async function resultAfter(pending: Iterable<Promise<unknown>>, value: unknown): Promise<{ value: unknown }> {
  const finished = Promise.allSettled(pending);
  const result = { value: types.isPromise(value) ? await value : value };
  await finished;
  return result;
}
