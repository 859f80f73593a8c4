import { homedir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import repl from 'node:repl';
import { PassThrough } from 'node:stream';
import { RelmodError, describeValue, unreadable } from '../common/errors';
import { log } from '../common/messages';
import { absolutePath } from '../common/paths';
import { kindOnDisk } from '../files/stamp';
import { topQueue } from '../testing/queue';
import { usageError } from './usage';

export const help = `Usage: relmod repl [folder]

Node's REPL in cell mode, started in the folder (default: this one).

  lib           The folder's modules, live: lib.name is name.js as it is saved now
  require(...)  Gives a live handle for a relative path
  relmod        The library

Tab completes, and await works at the top level. History is kept in
~/.relmod_history, or in the file that NODE_REPL_HISTORY names (empty for none).
`;

export async function main(args: string[]): Promise<void> {
  const [folder = '.', extra] = args[0] === '--' ? args.slice(1) : args;
  if (args[0] !== '--' && folder.startsWith('-')) throw usageError(`Unknown flag ${describeValue(folder)}`, 'repl');
  if (extra !== undefined) throw usageError(`Unexpected argument ${describeValue(extra)}`, 'repl');
  enter(folder);

  // Options come from the nearest package.json as these load, so not before the folder is entered.
  const relmod = require('../main') as typeof import('../index');
  const { setDefaults, assertValidOptions: requireValidOptions } =
    require('../common/options') as typeof import('../common/options');
  const { define } = require('../scripting/bind') as typeof import('../scripting/bind');
  const { enterGlobal } = require('../scripting/repl/cell-mode') as typeof import('../scripting/repl/cell-mode');
  const { adaptRepl } = require('../scripting/repl/handles') as typeof import('../scripting/repl/handles');
  requireValidOptions();
  setDefaults({ cleanup: true, trackReads: true, log: true });

  const dir = process.cwd();
  const feed = process.stdin.isTTY ? undefined : new PassThrough();
  if (!feed) console.log(`relmod ${relmod.version}. "lib" is this folder, live. Type ".help" for more.`);
  const server = startServer(feed);
  enterGlobal(globalThis);
  adaptRepl(server);
  define(globalThis, 'relmod', relmod);
  // Not until it is asked for: the folder may have an index, which may be broken.
  Object.defineProperty(globalThis, 'lib', {
    configurable: true,
    enumerable: true,
    get: () => relmod.at(join(dir, '/')),
    set: (value) => define(globalThis, 'lib', value),
  });

  server.on('exit', () => void leave(server));
  if (feed) await feedLines(server, feed);
  else keepHistory(server);
}

function enter(folder: string): void {
  const dir = absolutePath('relmod repl', folder, () => process.cwd());
  if (kindOnDisk(dir) !== 'folder') {
    throw new RelmodError('RELMOD_BAD_ARGUMENT', `${dir} is not a folder. Name one that exists.`);
  }
  try {
    process.chdir(dir);
  } catch (error) {
    throw unreadable(dir, error);
  }
}

function startServer(feed: PassThrough | undefined): repl.REPLServer {
  const before = process.listeners('newListener' as NodeJS.Signals);
  const server = repl.start({
    input: feed ?? process.stdin,
    output: process.stdout,
    useGlobal: true,
    breakEvalOnSigint: !feed,
    ...(feed && { terminal: false, prompt: '' }),
  });
  // Unlike the REPL of `node` itself, this one would refuse any module that listens for uncaught exceptions.
  for (const guard of process.listeners('newListener' as NodeJS.Signals)) {
    if (!before.includes(guard)) process.removeListener('newListener', guard);
  }
  return server;
}

function keepHistory(server: repl.REPLServer): void {
  // The REPL says so itself if the file cannot be opened, and goes on without it.
  server.setupHistory(process.env.NODE_REPL_HISTORY?.trim() ?? join(homedir(), '.relmod_history'), () => {});
}

/** Given piped lines all at once, the REPL would not wait for an `await` before it ran the next. */
async function feedLines(server: repl.REPLServer, feed: PassThrough): Promise<void> {
  let ready = (): void => {};
  // It asks for each line by showing the prompt, which nobody is there to see.
  server.displayPrompt = () => ready();
  let number = 0;
  // Node would exit with 0, as if the lines after it had run. 13 is its own code for an await that never ends.
  const stuck = (): void => {
    log(`line ${number} waits for something that can never happen, so the rest of the input did not run.`);
    process.exitCode = 13;
  };
  process.once('beforeExit', stuck);
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    number++;
    await new Promise<void>((resolve) => {
      ready = resolve;
      feed.write(`${line}\n`);
    });
  }
  process.off('beforeExit', stuck);
  await topQueue.idle();
  feed.end();
}

/** Exits as `node` does, whatever timers and servers are left, but not before history and output are written. */
async function leave(server: repl.REPLServer): Promise<void> {
  const state = server as { _flushing?: boolean; historyManager?: { isFlushing: boolean } };
  const isFlushing = state.historyManager?.isFlushing ?? state._flushing;
  if (isFlushing) await new Promise((resolve) => server.once('flushHistory', resolve));
  process.stdout.write('', () => process.exit());
}
