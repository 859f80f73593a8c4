/** Makes Node's REPL print and complete handles. */
import type { AsyncCompleter, CompleterResult } from 'node:readline';
import repl from 'node:repl';
import { completeHandle } from './complete';

const adapted = new WeakSet<repl.REPLServer>();

/** Adapts the REPL that `node` starts (`repl.repl`). A REPL that a program starts only gets the shared writer. */
export function adaptStockRepl(): void {
  repl.writer.options.showProxy = false;
  const server = (repl as { repl?: repl.REPLServer }).repl;
  if (server) adaptRepl(server);
}

/** Since Node 24 the REPL does not complete on a `Proxy`. Complete handles here, and pass other lines to Node. */
export function adaptRepl(server: repl.REPLServer): void {
  if (adapted.has(server)) return;
  adapted.add(server);
  const stock = server.completer as AsyncCompleter;
  const completer = (line: string, done: (error?: null | Error, result?: CompleterResult) => void): void => {
    const result = completeHandle(line);
    if (result) done(null, result);
    else stock.call(server, line, done);
  };
  Object.assign(server, { completer });
}
