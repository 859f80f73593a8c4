/** Runs `relmod repl`: Node's REPL in cell mode, on a terminal or on piped input. */
import { homedir } from 'node:os';
import { join } from 'node:path';
import repl from 'node:repl';
import { PassThrough } from 'node:stream';
import { codeOf, messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import { assertValidOptions, setDefaults } from '../../common/options';
import { activate } from '../../reload';
import { installInGlobal } from '../cell-mode';
import { define } from '../globals';
import { adaptRepl } from './adapt';
import { feedPipedLines } from './input';

type Api = { version: string; at(path: string): unknown } & Record<'runtest' | 'execfile' | 'imp', unknown>;

/** `relmod` is the public API, `guide` is what `.relmod` prints, and `finish` is awaited after the last piped line. */
export async function startRepl(relmod: Api, guide: string, finish: () => Promise<void>): Promise<void> {
  assertValidOptions();
  setDefaults({ log: true });
  activate();

  const piped = process.stdin.isTTY ? undefined : new PassThrough();
  if (!piped) console.log(`relmod ${relmod.version}. lib.name is the latest code of name.js. Type ".relmod" for more.`);
  const server = startServer(piped);
  adaptRepl(server);
  installInGlobal(globalThis);
  const { runtest, execfile, imp } = relmod;
  for (const [name, value] of Object.entries({ relmod, runtest, execfile, imp })) define(globalThis, name, value);
  // A getter, so that a broken index in the folder does not stop the REPL from starting.
  const dir = join(process.cwd(), '/');
  Object.defineProperty(globalThis, 'lib', {
    configurable: true,
    enumerable: true,
    get: () => relmod.at(dir),
    set: (value) => define(globalThis, 'lib', value),
  });
  server.defineCommand('relmod', {
    help: 'Print what relmod adds to this REPL',
    action() {
      process.stdout.write(guide);
      server.displayPrompt();
    },
  });
  // Exit even if timers or servers are still active, as `node` does. The REPL has written its history by now.
  server.on('exit', () => process.stdout.write('', () => process.exit()));
  // The REPL would try to print this error, which fails in the same way, without end.
  process.stdout.on('error', (error) => {
    // EPIPE means that the reader, such as `head`, has exited.
    if (codeOf(error) !== 'EPIPE') log(`cannot write the output: ${messageOf(error)}`);
    process.exit(1);
  });

  if (piped) {
    await feedPipedLines(server, piped);
    await finish();
    piped.end();
  } else {
    // If the file cannot be opened, the REPL prints a warning and continues without history.
    server.setupHistory(process.env.NODE_REPL_HISTORY?.trim() ?? join(homedir(), '.relmod_history'), () => {});
  }
}

function startServer(piped: PassThrough | undefined): repl.REPLServer {
  const before = process.listeners('newListener' as NodeJS.Signals);
  const server = repl.start({
    input: piped ?? process.stdin,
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
