/** What Node's REPL needs to show and complete handles. */
import type { AsyncCompleter, CompleterResult } from 'node:readline';
import repl from 'node:repl';
import { completeHandle } from './complete';

const adapted = new WeakSet<repl.REPLServer>();

/** The REPL that `node` starts is `repl.repl`. A program's own is out of our reach, but shares the writer. */
export function adaptStockRepl(): void {
  repl.writer.options.showProxy = false;
  const server = (repl as { repl?: repl.REPLServer }).repl;
  if (server) adaptRepl(server);
}

/** From Node 24 the REPL refuses to complete on a `Proxy`, so we do that, and leave it the rest. */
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
