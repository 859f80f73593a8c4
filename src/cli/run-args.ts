/** Parses the command line of `relmod run`. With no entry, it takes one from package.json. */
import { dirname, resolve } from 'node:path';
import { describeValue, notFound } from '../common/errors';
import { log } from '../common/messages';
import { kindOnDisk } from '../files/stamp';
import { resolution } from '../resolve/resolution';
import { takesNextWord } from '../server/command/node-flags';
import type { RunCommand } from '../server/protocol';
import { type Settings, defaultSettings } from '../server/settings';
import { isSignalName } from '../process/signals';
import { findsFile, fromPackageJson, noteNodemonConfig } from './run-entry';
import { usageError } from './usage';

/** These include nodemon's, which are refused with advice. */
const OWN_FLAGS_WITH_VALUE = /^(-[ewdxi]|--(restart-on|preload|allow-host|signal|include|ignore|ext|delay|exec))$/;
const OWN_FLAGS = /^(-[qL]|--(|watch|lazy|clear|browser|quiet|restart|in-place|legacy-watch))$/;

/** Advice for flags that people know from nodemon. Passed on to Node, `-e` and `-i` would mean something else. */
const ADVICE: [RegExp, string][] = [
  [/^(-e|--ext|-w|-L|--legacy-watch)$/, 'Leave it out: the files that the app loads are the ones that are tracked'],
  [/^(-d|--delay)$/, 'Leave it out: requests wait until the last save has been applied'],
  [/^(-x|--exec)$/, 'Use relmod nodemon, or put flags for Node before the entry, as in --import tsx'],
  [/^-i$/, 'Use --ignore'],
];

export function parseRun(words: readonly string[]): { command: RunCommand; settings: Settings } | 'help' {
  const settings = defaultSettings();
  const flags: string[] = [];
  const rest = [...words];
  for (let word = rest[0]; word?.startsWith('-'); word = rest[0]) {
    rest.shift();
    if (word === '--') break;
    const [name = word, inline] = word.split(/=(.*)/s);
    const value = (): string => {
      const given = inline ?? rest.shift();
      if (!given) throw usageError(`${name} needs a value`, 'run');
      return given;
    };
    const advice = ADVICE.find(([pattern]) => pattern.test(name));
    if (advice) throw usageError(`${name} is not a flag of relmod run. ${advice[1]}`, 'run');
    if (name === '--help' || name === '-h') return 'help';
    if (word === '--watch') dropFolder(rest);
    if (word === '--watch') settings.watch = true;
    else if (word === '--lazy') settings.lazy = true;
    else if (word === '--clear') settings.clear = true;
    else if (word === '--browser') settings.browser = true;
    else if (word === '--quiet' || word === '-q') settings.quiet = true;
    else if (word === '--restart' || word === '--in-place') settings.mode = modeFor(word, settings);
    else if (name === '--restart-on') settings.restartOn.push(value());
    else if (name === '--preload') settings.preload.push(value());
    else if (name === '--allow-host') settings.allowHosts.push(value());
    else if (name === '--signal') settings.signal = signalNamed(value());
    else if (name === '--include') settings.include.push(value());
    else if (name === '--ignore') settings.ignore.push(value());
    else if (isNodeFlag(name)) flags.push(...(takesNextWord(word) ? [name, value()] : [word]));
    else throw usageError(`Unknown flag ${describeValue(word)}`, 'run');
  }

  const [entry, ...args] = rest;
  const command = entry === undefined ? fromPackageJson() : { flags: [], entry, args, env: {}, cwd: process.cwd() };
  if (!findsFile(resolve(command.cwd, command.entry))) {
    const hint = settings.watch && entry !== undefined && args.length > 0 ? ' (--watch takes no folder)' : '';
    throw notFound(
      `Cannot find the entry ${describeValue(command.entry)}${hint}. Give the file that you would give to node.`,
    );
  }
  if (entry !== undefined) noteNodemonConfig(command.cwd);
  return { command: { ...command, flags: [...command.flags, ...flags] }, settings };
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

/** Node can only list the flags that `NODE_OPTIONS` accepts. Anything that looks like a V8 flag is passed on too. */
function isNodeFlag(name: string): boolean {
  if (/^--watch/.test(name)) return false;
  return (
    process.allowedNodeEnvironmentFlags.has(name) ||
    /^--(no-)?(expose|harmony|trace|max|stack|experimental|prof|cpu|heap|use|js|env-file)/.test(name)
  );
}

/** In `--watch src server.js`, as people know it from nodemon, the folder is not the entry. */
function dropFolder(rest: string[]): void {
  if (kindOnDisk(resolve(rest[0] ?? '')) !== 'folder' || !leadsToScript(rest.slice(1))) return;
  log(
    `--watch takes no folder, so ${rest.shift()} is left out. Loaded files are tracked; for others, use --restart-on.`,
  );
}

/** Whether `words` are flags and then a script. */
function leadsToScript([word, ...rest]: readonly string[]): boolean {
  if (word === undefined) return false;
  if (word === '--watch' && leadsToScript(rest.slice(1))) return true;
  if (OWN_FLAGS_WITH_VALUE.test(word) || takesNextWord(word)) return leadsToScript(rest.slice(1));
  const [name = word] = word.split('=');
  if (word.startsWith('-'))
    return (OWN_FLAGS.test(name) || OWN_FLAGS_WITH_VALUE.test(name) || isNodeFlag(name)) && leadsToScript(rest);
  const path = resolve(word);
  return /(\.[cm]?[jt]sx?|[\\/][^.\\/]+)$/.test(resolution(dirname(path), path).readFresh() ?? '');
}
