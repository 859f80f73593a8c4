/** Wraps the REPL's `eval`. Node still runs the code, so `await`, `import()`, Ctrl-C and errors work as usual. */
import { join } from 'node:path';
import { type REPLEval, type REPLServer, Recoverable } from 'node:repl';
import { types } from 'node:util';
import { log } from '../../common/messages';
import { canReloadEsm } from '../../loader/esm';
import { checkImportsFrom } from '../../reload';
import { type TextAhead, continuesLine, watchPastedText } from './continuation';
import { bindImportsAgain, followImports } from './follow-imports';
import { reportOldObjects } from './old-objects';
import { startPendingList } from './pending-work';
import { forgetPrintedForms } from './print';
import { allowRedeclaring } from './redeclare';

/** The global that passes a promise to the code that awaits it. */
const WAITING = Symbol.for('relmod.waiting');
const AWAIT_WAITING = "(await globalThis[Symbol.for('relmod.waiting')]).value\n";

/** Where the REPL's lines come from, if it does not read the standard input itself. */
export interface LineSource {
  textAhead: TextAhead;
  /** Called when the lines so far are not a whole statement. */
  onUnfinished(): void;
}

export function wrapEval(server: REPLServer, source?: LineSource): void {
  const stock = server.eval;
  followImports();
  const textAhead = source?.textAhead ?? watchPastedText(server, trackWaiting(server));

  // This function needs a name: the REPL cuts a stack trace at its last anonymous frame, which should be the input.
  const evaluate: REPLEval = (input, context, file, done) => {
    // Node's completer also calls `eval`, with no line end.
    if (!input.endsWith('\n')) return stock.call(server, input, context, file, done);
    const finish: typeof done = (...outcome) => {
      if (outcome[0] instanceof Recoverable) source?.onUnfinished();
      else reportOldObjects({ checksDisk: false });
      done(...outcome);
    };
    if (input.trim() !== '' && continuesLine(textAhead(), server.commands))
      return finish(new Recoverable(new SyntaxError('Unexpected end of input')), undefined);

    bindImportsAgain(input);
    reportOldObjects({ checksDisk: true });
    prepareImports(input);
    forgetPrintedForms();
    const pending = startPendingList();
    stock.call(server, allowRedeclaring(input), context, file, (...outcome) => {
      const [error, value] = outcome;
      if (error || pending.size === 0) return finish(...outcome);
      // Have Node evaluate an `await`. It then keeps what is typed meanwhile for later, and Ctrl-C stops the wait.
      Object.defineProperty(globalThis, WAITING, { configurable: true, value: resultAfter(pending, value) });
      stock.call(server, AWAIT_WAITING, context, file, finish);
      Reflect.deleteProperty(globalThis, WAITING);
    });
  };
  Object.assign(server, { eval: evaluate });
}

/** Returns a function that tells whether the REPL has taken a line, and has not shown the next prompt yet. */
function trackWaiting(server: REPLServer): () => boolean {
  const { displayPrompt } = server;
  let isWaiting = false;
  server.prependListener('line', () => (isWaiting = !server.editorMode));
  server.displayPrompt = (...args) => {
    isWaiting = false;
    displayPrompt.apply(server, args);
  };
  return () => isWaiting;
}

/** Makes an `import()` in `input` give the latest code, or says that it cannot. */
function prepareImports(input: string): void {
  if (!/\bimport\s*\(/.test(input)) return;
  // Node gives the REPL's imports this file as their parent.
  if (canReloadEsm) checkImportsFrom(join(process.cwd(), 'repl'));
  else if (/\bimport\s*\(\s*['"`](\.{0,2}\/|file:)/.test(input))
    log('before Node 22.15, import() never sees an edit to a file that it has loaded. Use require, which does.');
}

/** The value to print once `pending` has finished. It is wrapped so that a `then` export is not awaited. */
async function resultAfter(pending: Iterable<Promise<unknown>>, value: unknown): Promise<{ value: unknown }> {
  const finished = Promise.allSettled(pending);
  const result = { value: types.isPromise(value) ? await value : value };
  await finished;
  return result;
}
