/** Runs `relmod repl`: Node's REPL in cell mode, on a terminal or on piped input. */
import { homedir } from 'node:os';
import { join } from 'node:path';
import repl from 'node:repl';
import { codeOf, messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import { assertValidOptions, setDefaults } from '../../common/options';
import { activate } from '../../reload';
import { define } from '../bind';
import { adaptRepl } from './adapt';
import { installInGlobal } from './cell-mode';
import { PipedInput } from './piped-input';

/** The functions of the library that need no `relmod.` before them. */
const GLOBAL_FUNCTIONS = ['runtest', 'execfile', 'imp'] as const;

type Api = { version: string; at(path: string): unknown } & Record<(typeof GLOBAL_FUNCTIONS)[number], unknown>;

export interface ReplSettings {
  /** The public API, to expose as a global. */
  relmod: Api;
  /** The text that the command `.relmod` prints. */
  guide: string;
  /** Awaited after the last line of piped input. */
  testsFinished(): Promise<void>;
}

export async function startRepl({ relmod, guide, testsFinished }: ReplSettings): Promise<void> {
  assertValidOptions();
  setDefaults({ log: true });
  activate();

  const piped = process.stdin.isTTY ? undefined : new PipedInput();
  if (!piped) console.log(`relmod ${relmod.version}. lib.name is the latest code of name.js. Type ".relmod" for more.`);
  const server = startServer(piped);
  adaptRepl(server, piped);
  defineGlobals(relmod);
  server.defineCommand('relmod', {
    help: 'Print what relmod adds to this REPL',
    action() {
      process.stdout.write(guide);
      server.displayPrompt();
    },
  });
  // Exit even if timers or servers are still active, as `node` does. The REPL has written its history by now.
  server.on('exit', () => process.stdout.write('', () => process.exit()));
  process.stdout.on('error', exitWithoutOutput);

  if (!piped) return keepHistory(server);
  await piped.feed(server);
  await testsFinished();
  piped.stream.end();
}

function defineGlobals(relmod: Api): void {
  const dir = process.cwd();
  installInGlobal(globalThis);
  define(globalThis, 'relmod', relmod);
  for (const name of GLOBAL_FUNCTIONS) define(globalThis, name, relmod[name]);
  // A getter, so that a broken index in the folder does not stop the REPL from starting.
  Object.defineProperty(globalThis, 'lib', {
    configurable: true,
    enumerable: true,
    get: () => relmod.at(join(dir, '/')),
    set: (value) => define(globalThis, 'lib', value),
  });
}

/** The REPL would try to print this error, which fails in the same way, without end. */
function exitWithoutOutput(error: unknown): never {
  // EPIPE means that the reader, such as `head`, has exited.
  if (codeOf(error) !== 'EPIPE') log(`cannot write the output: ${messageOf(error)}`);
  process.exit(1);
}

function startServer(piped: PipedInput | undefined): repl.REPLServer {
  const before = process.listeners('newListener' as NodeJS.Signals);
  const server = repl.start({
    input: piped?.stream ?? process.stdin,
    output: process.stdout,
    useGlobal: true,
    preview: false, // It would reload a module to show a handle's value, before Enter is pressed.
    breakEvalOnSigint: !piped,
    ...(piped && { terminal: false, prompt: '' }),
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
