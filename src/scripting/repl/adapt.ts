/** Makes Node's REPL print and complete handles, and take a pasted block as a file would. */
import type { AsyncCompleter, CompleterResult } from 'node:readline';
import repl from 'node:repl';
import { completeHandle } from './complete';
import { type LineSource, wrapEval } from './evaluate';
import { print } from './print';

const adapted = new WeakSet<repl.REPLServer>();

/** Adapts the REPL that `node` starts (`repl.repl`). A REPL that a program starts only gets the shared writer. */
export function adaptStockRepl(): void {
  repl.writer.options.showProxy = false;
  const server = (repl as { repl?: repl.REPLServer }).repl;
  if (server) adaptRepl(server);
}

/** Pass `source` unless `server` reads the standard input itself. */
export function adaptRepl(server: repl.REPLServer, source?: LineSource): void {
  if (adapted.has(server)) return;
  adapted.add(server);
  wrapEval(server, source);
  wrapCompleter(server);
  if (server.writer === repl.writer) wrapWriter(server);
}

function wrapWriter(server: repl.REPLServer): void {
  const write = (form: unknown): string => repl.writer.call(server, form);
  const writer = (value: unknown): string => {
    try {
      return print(value, write);
    } catch (error) {
      // Printing a handle loads its module. If that threw here, Node would not show the next prompt.
      return `Uncaught ${print(error, write)}`;
    }
  };
  // The plain REPL's preview cannot be turned off. It inspects the typed value with these options, and a handle's custom
  // `inspect` would reload its module.
  const options = { ...repl.writer.options, customInspect: false, showProxy: true };
  Object.assign(server, { writer: Object.assign(writer, { options }) });
}

/** Since Node 24 the REPL does not complete on a `Proxy`. Complete handles here, and pass other lines to Node. */
function wrapCompleter(server: repl.REPLServer): void {
  const stock = server.completer as AsyncCompleter;
  const completer = (line: string, done: (error?: null | Error, result?: CompleterResult) => void): void => {
    // The preview calls this at each key, while Tab pauses the input first. Completing a property evaluates the
    // expression before it, which can load a module, so that must wait for Tab.
    if (!(server as { paused?: boolean }).paused && /[.[]/.test(line)) return done(null, [[], line]);
    const result = completeHandle(line);
    if (result) done(null, result);
    else stock.call(server, line, done);
  };
  Object.assign(server, { completer });
}
