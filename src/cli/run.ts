import { resolve } from 'node:path';
import { describeValue, notFound } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { type Flag, isNodeFlag, splitFlags } from '../common/node-flags';
import { assertValidOptions } from '../common/options';
import { CODE_FILE } from '../common/paths';
import { kindOnDisk } from '../files/stamp';
import { isSignalName } from '../process/signals';
import { findLocalConfig } from '../server/nodemon/config';
import type { RunCommand } from '../server/protocol';
import { Settings } from '../server/settings';
import { Supervisor } from '../server/supervisor/supervisor';
import { findsFile, fromPackageJson } from './run-entry';
import { usageError } from './usage';

export const help = `Usage: relmod run [flags] [<entry> [the app's arguments]]

Runs a server as \`node <entry>\` would, in a new process after each save. The port stays open,
and the next request is answered by the new code. With no entry, it takes the "dev" or "start"
script of package.json, or else "main", server.js or index.js.

  --browser            Refresh open pages, and swap stylesheets, after a save
  --preload <package>  Run this package before the save, as node -r would (may be repeated)
  --in-place           Reload the edited modules in the running process, and keep all else
  --restart            Use a new process even for an edit that reaches only handles
  --restart-on <glob>  Also restart when these files change (may be repeated)
  --include <glob>     Also track these files inside node_modules (may be repeated)
  --ignore <glob>      Never restart for these files (may be repeated)
  --lazy               Restart at the next request, and not at the save
  --watch              Run a program that has finished again at the next save
  --clear              Clear the terminal at each restart
  --allow-host <name>  Show the error page's source code to requests for this host name,
                       for Docker and remote development (may be repeated)
  --signal <name>      The signal that stops the app before a restart (default: SIGTERM)
  -q, --quiet          No line for each restart

Any other flag before the entry goes to Node: --inspect, -r <module>, --env-file <file>.
Type rs and Enter to restart by hand.
`;

const WITH_VALUE = /^--(restart-on|preload|allow-host|signal|include|ignore)$/;
const NODEMON_FLAGS = /^(-[ewdxiL]|--(ext|delay|exec|legacy-watch))$/;

export function main(args: string[]): void {
  const parsed = parseRun(args);
  if (parsed === 'help') return void process.stdout.write(help);
  assertValidOptions();
  void new Supervisor(parsed.command, parsed.settings).start();
}

export function parseRun(words: readonly string[]): { command: RunCommand; settings: Settings } | 'help' {
  const { flags, rest } = splitFlags(words, WITH_VALUE);
  if (flags.some(({ name }) => name === '--help' || name === '-h')) return 'help';
  const settings = new Settings();
  const forNode: string[] = [];
  for (const flag of flags) applyFlag(flag, settings, forNode);

  const [entry, ...args] = rest;
  // People know `--watch src server.js` from nodemon.
  const followsWatch = flags.at(-1)?.name === '--watch' && args.some((arg) => CODE_FILE.test(arg));
  if (entry && followsWatch && kindOnDisk(resolve(entry)) === 'folder')
    throw usageError(`--watch takes no folder. Leave ${entry} out, or if it is the entry, name its main file`, 'run');
  const command = entry === undefined ? fromPackageJson() : { flags: [], entry, args, env: {}, cwd: process.cwd() };
  if (!findsFile(resolve(command.cwd, command.entry)))
    throw notFound(`Cannot find the entry ${describeValue(command.entry)}. Give the file that you would give to node.`);
  const unused = entry && findLocalConfig(command.cwd);
  if (unused) log(`the nodemon configuration in ${displayPath(unused)} is not used. To use it, run relmod nodemon.`);
  return { command: { ...command, flags: [...command.flags, ...forNode] }, settings };
}

function applyFlag({ name, value, words }: Flag, settings: Settings, forNode: string[]): void {
  const [word] = words;
  if (NODEMON_FLAGS.test(name)) throw usageError(`${name} is nodemon's. Leave it out, or use relmod nodemon`, 'run');
  if (value === '') throw usageError(`${name} needs a value`, 'run');
  if (word === '--watch') settings.watch = true;
  else if (word === '--lazy') settings.lazy = true;
  else if (word === '--clear') settings.clear = true;
  else if (word === '--browser') settings.browser = true;
  else if (word === '--quiet' || word === '-q') settings.quiet = true;
  else if (word === '--restart' || word === '--in-place') settings.mode = modeFor(word, settings);
  else if (value && name === '--restart-on') settings.restartOn.push(value);
  else if (value && name === '--preload') settings.preload.push(value);
  else if (value && name === '--allow-host') settings.allowHosts.push(value);
  else if (value && name === '--signal') settings.signal = signalNamed(value);
  else if (value && name === '--include') settings.include.push(value);
  else if (value && name === '--ignore') settings.ignore.push(value);
  else if (isNodeFlag(name) && !name.startsWith('--watch')) forNode.push(...words);
  else throw usageError(`Unknown flag ${describeValue(word)}`, 'run');
}

function modeFor(flag: '--restart' | '--in-place', settings: Settings): Settings['mode'] {
  const mode = flag === '--restart' ? 'restart' : 'in-place';
  if (settings.mode !== 'auto' && settings.mode !== mode) throw usageError('Use either --restart or --in-place', 'run');
  return mode;
}

function signalNamed(name: string): NodeJS.Signals {
  if (isSignalName(name)) return name;
  throw usageError(`--signal cannot be ${describeValue(name)}. Use a name such as SIGTERM or SIGUSR2`, 'run');
}
