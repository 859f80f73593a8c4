import { spawn } from 'node:child_process';
import { RelmodError, describeValue, unreadable } from '../common/errors';
import { isNodeFlag, splitFlags } from '../common/node-flags';
import { absolutePath } from '../common/paths';
import { kindOnDisk } from '../files/stamp';
import { exitLike } from '../process/signals';
import { runsFinished } from '../testing/queue';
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
  const before = splitFlags(args);
  const [folder = '.', ...others] = before.rest;
  const after = splitFlags(others);
  const flags = [...before.flags, ...after.flags];
  for (const { name, value } of flags) {
    if (!isNodeFlag(name)) throw usageError(`Unknown flag ${describeValue(name)}`, 'repl');
    if (value === '') throw usageError(`${name} needs a value`, 'repl');
  }
  if (after.rest.length > 0) throw usageError(`Unexpected argument ${describeValue(after.rest[0])}`, 'repl');
  const forNode = flags.flatMap(({ words }) => words);
  if (forNode.length > 0) return runWithFlags(forNode, folder);
  changeDirectory(folder);

  // Loading these files reads the options from the nearest package.json, so it must happen after the `chdir`.
  const relmod = require('../main') as typeof import('../index');
  const { startRepl } = require('../scripting/repl/start') as typeof import('../scripting/repl/start');
  await startRepl(relmod, guide, runsFinished);
}

/** Node reads its flags only as it starts. The new process stays in this one's group, so that it can use the terminal. */
function runWithFlags(flags: readonly string[], folder: string): void {
  const child = spawn(process.execPath, [...flags, require.resolve('./bin'), 'repl', '--', folder], {
    stdio: 'inherit',
  });
  // The terminal sends Ctrl-C to both processes, and it only interrupts the current input.
  process.on('SIGINT', () => {});
  for (const signal of ['SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  child.on('exit', (status, signal) => exitLike({ status, signal }));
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
