import { RelmodError, describeValue, unreadable } from '../common/errors';
import { absolutePath } from '../common/paths';
import { kindOnDisk } from '../files/stamp';
import { topQueue } from '../testing/queue';
import { usageError } from './usage';

const guide = `  lib               The folder's modules: lib.name is name.js as it is saved now
  require('./x')    A handle, which follows your edits to x.js
  runtest('test')   Runs a spec file, a folder or a glob with mocha
  execfile('x.js')  Runs a file, and keeps its declarations as variables
  imp('./x', 'a')   Makes a variable of the export a
  relmod            The whole library

Tab completes, await works at the top level, and const, let and class can be
declared again. History is kept in ~/.relmod_history, or in the file that
NODE_REPL_HISTORY names (empty for none).
`;

export const help = `Usage: relmod repl [folder]

Node's REPL with your latest code, started in the folder (default: this one).

${guide}`;

export async function main(args: string[]): Promise<void> {
  const [folder = '.', extra] = args[0] === '--' ? args.slice(1) : args;
  if (args[0] !== '--' && folder.startsWith('-')) throw usageError(`Unknown flag ${describeValue(folder)}`, 'repl');
  if (extra !== undefined) throw usageError(`Unexpected argument ${describeValue(extra)}`, 'repl');
  changeDirectory(folder);

  // Loading these files reads the options from the nearest package.json, so it must happen after the `chdir`.
  const relmod = require('../main') as typeof import('../index');
  const { startRepl } = require('../scripting/repl/start') as typeof import('../scripting/repl/start');
  await startRepl({ relmod, guide, testsFinished: () => topQueue.idle() });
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
