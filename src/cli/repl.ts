import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { RelmodError, describeValue, unreadable } from '../common/errors';
import { absolutePath } from '../common/paths';
import { kindOnDisk } from '../files/stamp';
import { takesNextWord } from '../server/command/node-flags';
import { topQueue } from '../testing/queue';
import { usageError } from './usage';

const guide = `  lib               The folder's modules: lib.name is name.js as it is saved now
  require('./x')    A handle, which follows your edits to x.js
  runtest('test')   Runs a spec file, a folder or a glob with mocha
  execfile('x.js')  Runs a file, and keeps its declarations as variables
  imp('./x', 'a')   Makes a variable of the export a, which follows your edits
  relmod            The whole library; relmod.keep holds data through edits

Tab completes, await works at the top level, and const, let and class can be
declared again. History is kept in ~/.relmod_history, or in the file that
NODE_REPL_HISTORY names (empty for none).
`;

export const help = `Usage: relmod repl [node flags] [folder]

Node's REPL with your latest code, started in the folder (default: this one).
Node's own flags, such as --import tsx and -r, are passed on.

${guide}`;

export async function main(args: string[]): Promise<void> {
  const { flags, words } = splitFlags(args);
  const [folder = '.', extra] = words;
  if (extra !== undefined) throw usageError(`Unexpected argument ${describeValue(extra)}`, 'repl');
  if (flags.length > 0) return runWithFlags(flags, folder);
  changeDirectory(folder);

  // Loading these files reads the options from the nearest package.json, so it must happen after the `chdir`.
  const relmod = require('../main') as typeof import('../index');
  const { startRepl } = require('../scripting/repl/start') as typeof import('../scripting/repl/start');
  await startRepl({ relmod, guide, testsFinished: () => topQueue.idle() });
}

function splitFlags(args: readonly string[]): { flags: string[]; words: string[] } {
  const flags: string[] = [];
  const words: string[] = [];
  const rest = [...args];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const [name = word] = word.split('=');
    if (word === '--') words.push(...rest.splice(0));
    else if (!word.startsWith('-')) words.push(word);
    else if (!isFlagForNode(name)) throw usageError(`Unknown flag ${describeValue(word)}`, 'repl');
    else if (!takesNextWord(word)) flags.push(word);
    else if (rest.length === 0) throw usageError(`${word} needs a value`, 'repl');
    else flags.push(word, rest.shift() as string);
  }
  return { flags, words };
}

/** The flags that `NODE_OPTIONS` accepts leave out those, such as `-e`, that would keep Node from running the REPL. */
const isFlagForNode = (name: string): boolean =>
  process.allowedNodeEnvironmentFlags.has(name) || name.startsWith('--env-file');

/** Node reads its flags only as it starts. The new process stays in this one's group, so that it can use the terminal. */
function runWithFlags(flags: readonly string[], folder: string): void {
  const child = spawn(process.execPath, [...flags, require.resolve('./bin'), 'repl', '--', folder], {
    stdio: 'inherit',
  });
  // The terminal sends Ctrl-C to both processes, and it only interrupts the current input.
  process.on('SIGINT', () => {});
  for (const signal of ['SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  child.on('exit', (status, signal) => process.exit(status ?? 128 + constants.signals[signal as NodeJS.Signals]));
}

function changeDirectory(folder: string): void {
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
