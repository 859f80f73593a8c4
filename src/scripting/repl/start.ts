/** Runs `relmod repl`: Node's REPL in cell mode, on a terminal or on piped input. */
import { homedir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import repl from 'node:repl';
import { PassThrough } from 'node:stream';
import { log } from '../../common/messages';
import { assertValidOptions, setDefaults } from '../../common/options';
import { define } from '../bind';
import { adaptRepl } from './adapt';
import { enterGlobal } from './cell-mode';

type Api = { version: string; at(path: string): unknown };
type Wait = () => Promise<void>;

/** `relmod` is the public API, to expose as a global. Piped input awaits `testsFinished` before exiting. */
export async function startRepl(relmod: Api, testsFinished: Wait): Promise<void> {
  assertValidOptions();
  setDefaults({ cleanup: true, trackReads: true, log: true });

  const dir = process.cwd();
  const feed = process.stdin.isTTY ? undefined : new PassThrough();
  if (!feed) console.log(`relmod ${relmod.version}. "lib" is this folder, live. Type ".help" for more.`);
  const server = startServer(feed);
  adaptRepl(server);
  enterGlobal(globalThis);
  define(globalThis, 'relmod', relmod);
  // A getter, so that a broken index in the folder does not stop the REPL from starting.
  Object.defineProperty(globalThis, 'lib', {
    configurable: true,
    enumerable: true,
    get: () => relmod.at(join(dir, '/')),
    set: (value) => define(globalThis, 'lib', value),
  });

  server.on('exit', () => void exitWhenFlushed(server));
  if (feed) await feedLines(server, feed, testsFinished);
  else keepHistory(server);
}

function startServer(feed: PassThrough | undefined): repl.REPLServer {
  const before = process.listeners('newListener' as NodeJS.Signals);
  const server = repl.start({
    input: feed ?? process.stdin,
    output: process.stdout,
    useGlobal: true,
    preview: false, // It would reload a module to show a handle's value, before Enter is pressed.
    breakEvalOnSigint: !feed,
    ...(feed && { terminal: false, prompt: '' }),
  });
  // `repl.start` adds a guard that throws when a module listens for `uncaughtException`. Plain `node` has none.
  for (const guard of process.listeners('newListener' as NodeJS.Signals)) {
    if (!before.includes(guard)) process.removeListener('newListener', guard);
  }
  return server;
}

function keepHistory(server: repl.REPLServer): void {
  // If the file cannot be opened, the REPL prints a warning and continues without history.
  server.setupHistory(process.env.NODE_REPL_HISTORY?.trim() ?? join(homedir(), '.relmod_history'), () => {});
}

/** Feeds piped input one line at a time. Otherwise the REPL would run the next line before an `await` finished. */
async function feedLines(server: repl.REPLServer, feed: PassThrough, testsFinished: Wait): Promise<void> {
  let ready = (): void => {};
  // The REPL shows its prompt when it is ready for the next line.
  server.displayPrompt = () => ready();
  let number = 0;
  const unfinishedLine = trackUnfinished(server, () => number);
  // Without this, Node would exit with 0. 13 is Node's exit code for an unsettled top-level await.
  const reportStuck = (): void => {
    log(`line ${number} waits for something that can never happen, so the rest of the input did not run.`);
    process.exitCode = 13;
  };
  process.once('beforeExit', reportStuck);
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    number++;
    await new Promise<void>((resolve) => {
      ready = resolve;
      feed.write(`${line}\n`);
    });
  }
  process.off('beforeExit', reportStuck);
  await testsFinished();
  if (unfinishedLine() !== undefined) {
    log(
      `the input ended inside the statement that starts on line ${unfinishedLine()}, so it did not run. Look for a missing bracket or quote.`,
    );
    process.exitCode = 1;
  }
  feed.end();
}

/** Returns a function that gives the first line of the statement that the REPL is still reading, if there is one. */
function trackUnfinished(server: repl.REPLServer, currentLine: () => number): () => number | undefined {
  const { eval: stock, clearBufferedCommand } = server;
  let start: number | undefined;
  const evaluate: repl.REPLEval = (input, context, file, done) => {
    stock.call(server, input, context, file, (...outcome) => {
      if (outcome[0] instanceof repl.Recoverable) start ??= currentLine();
      done(...outcome);
    });
  };
  Object.assign(server, { eval: evaluate });
  // The REPL calls this after each whole statement, after an error, and for `.break`.
  server.clearBufferedCommand = () => {
    start = undefined;
    clearBufferedCommand.call(server);
  };
  return () => start;
}

/** Exits once history and output are written, even if timers or servers are still active, as `node` does. */
async function exitWhenFlushed(server: repl.REPLServer): Promise<void> {
  const state = server as { _flushing?: boolean; historyManager?: { isFlushing: boolean } };
  const isFlushing = state.historyManager?.isFlushing ?? state._flushing;
  if (isFlushing) await new Promise((resolve) => server.once('flushHistory', resolve));
  process.stdout.write('', () => process.exit());
}
