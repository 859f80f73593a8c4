/** Adapts Node's REPL to handles. Node still runs the code, so `await`, `import()`, Ctrl-C and errors work as usual. */
import { join } from 'node:path';
import repl, { type REPLEval, type REPLServer, Recoverable } from 'node:repl';
import { types } from 'node:util';
import { codeOf } from '../../common/errors';
import { log } from '../../common/messages';
import { isRelmodFile } from '../../files/tracked';
import { canReloadEsm } from '../../loader/esm';
import { isFrame, parseLocation, stackLines } from '../../parse/stack';
import { checkImportsFrom } from '../../reload';
import { bindImportsAgain } from '../bind';
import { prompt } from '../prompt';
import { wrapCompleter } from './complete';
import { isContinued, watchPastedText } from './input';
import { reportOldObjects } from './old-objects';
import { allowRedeclaring, undoUnreachedDeclarations } from './redeclare';

/**
 * `runtest` and `execfile` add their unfinished work to `prompt.input.pending`. The REPL waits only for an `await`, so it
 * is then given a second input, `AWAIT_WAITING`, which finds a promise for that work in the global `WAITING`.
 */
const WAITING = Symbol.for('relmod.waiting');
const AWAIT_WAITING = "(await globalThis[Symbol.for('relmod.waiting')]).value\n";

const write: (value: unknown) => string = repl.writer;
const adapted = new WeakSet<REPLServer>();

/** The default is the REPL of plain `node`. One that a program started cannot be found, so it is left as it is. */
export function adaptRepl(server: REPLServer | undefined = (repl as { repl?: REPLServer }).repl): void {
  // Every REPL shares these options, and should print a handle as its exports.
  repl.writer.options.showProxy = false;
  if (!server || adapted.has(server)) return;
  adapted.add(server);
  if (server.input === process.stdin) watchPastedText(server);
  wrapEval(server);
  wrapCompleter(server);
  if (server.writer === repl.writer) wrapWriter(server);
}

function wrapEval(server: REPLServer): void {
  const stock = server.eval;
  // This function needs a name: the REPL cuts a stack trace at its last anonymous frame, which should be the input.
  const evaluate: REPLEval = (input, context, file, done) => {
    // Node's completer also calls `eval`, with no line end.
    if (!input.endsWith('\n')) return stock.call(server, input, context, file, done);
    if (input.trim() !== '' && isContinued(server)) {
      // This error makes the REPL add the next line to the input.
      return done(new Recoverable(new SyntaxError('Unexpected end of input')), undefined);
    }

    undoUnreachedDeclarations();
    bindImportsAgain();
    reportOldObjects();
    prepareImports(input);
    const pending = new Set<Promise<unknown>>();
    prompt.input = { pending, printedForms: new WeakMap() };
    const finish: typeof done = (...outcome) => {
      reportOldObjects();
      done(...outcome);
    };
    stock.call(server, allowRedeclaring(input), context, file, (...outcome) => {
      const [error, value] = outcome;
      const hasStartedWork = !error && pending.size > 0;
      if (!hasStartedWork) return finish(...outcome);
      // During an `await`, Node keeps what is typed for later, and lets Ctrl-C stop the wait.
      Object.defineProperty(globalThis, WAITING, { configurable: true, value: resultAfter(pending, value) });
      stock.call(server, AWAIT_WAITING, context, file, finish);
      Reflect.deleteProperty(globalThis, WAITING);
    });
  };
  Object.assign(server, { eval: evaluate });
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

function wrapWriter(server: REPLServer): void {
  const writer = (value: object): string => {
    const forms = prompt.input?.printedForms;
    try {
      return print(forms?.has(value) ? forms.get(value) : value);
    } catch (error) {
      // Printing a handle loads its module. If that threw here, Node would not show the next prompt.
      return `Uncaught ${print(error)}`;
    }
  };
  // The plain REPL previews a value with these options while it is being typed. They keep that from reloading a handle.
  const options = { ...repl.writer.options, customInspect: false, showProxy: true };
  Object.assign(server, { writer: Object.assign(writer, { options }) });
}

/** Leaves out the frames of relmod and of Node's loader, which only show how a handle reached the user's code. */
function print(value: unknown): string {
  if (!types.isNativeError(value) || typeof value.stack !== 'string') return write(value);
  const { stack } = value;
  const lines = stackLines(value).filter((line) => {
    const file = (isFrame(line) && parseLocation(line)?.file) || '';
    return !isRelmodFile(file) && !/^node:(internal\/modules\/|diagnostics_channel)/.test(file);
  });
  // relmod's own errors say everything in their message.
  if (!lines.some(isFrame) && /^(RELMOD_|MODULE_NOT_FOUND)/.test(String(codeOf(value)))) return lines.join('\n');
  Reflect.set(value, 'stack', lines.join('\n'));
  try {
    return write(value);
  } finally {
    Reflect.set(value, 'stack', stack);
  }
}
