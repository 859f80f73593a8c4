/** Parses the command line of `relmod run`. With no entry, it takes one from package.json. */
import { constants } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { describeValue, notFound } from '../common/errors';
import { isRecord, readJson } from '../common/json';
import { displayPath } from '../common/messages';
import { nearestPackageJson } from '../common/options';
import { resolution } from '../resolve/resolution';
import type { RunCommand } from '../server/protocol';
import { type Settings, defaultSettings } from '../server/settings';
import { usageError } from './usage';

/** Node's flags whose value may be the next word. */
const NODE_FLAGS_WITH_VALUE = new RegExp(
  '^(-r|-C|--(require|import|loader|experimental-loader|conditions|env-file|env-file-if-exists|inspect-port|title|' +
    'disable-warning|unhandled-rejections|dns-result-order|max-http-header-size|redirect-warnings|icu-data-dir|' +
    'openssl-config|diagnostic-dir|report-dir|(cpu|heap)-prof-(dir|name|interval)))$',
);
const NODEMON_FLAGS_WITH_VALUE = /^(-[ewidsP]|--(ext|watch|ignore|delay|signal|config|polling-interval))$/;
const NODEMON_SWITCHES =
  /^(-[LVqIC]|--(legacy-watch|verbose|quiet|no-stdin|exitcrash|no-colou?rs|no-update-notifier|on-change-only))$/;

/** Advice for flags that people know from nodemon. Passed on to Node, `-e` and `-i` would mean something else. */
const ADVICE: [RegExp, string][] = [
  [/^(-e|--ext|-w|-L|--legacy-watch)$/, 'Leave it out: the files that the app loads are the ones that are tracked'],
  [/^(-d|--delay)$/, 'Leave it out: a reload waits for the next request'],
  [/^(-x|--exec)$/, 'Only Node is run. Put its flags before the entry, as in --import tsx'],
  [/^-i$/, 'Use --ignore'],
];

export function parseRun(words: readonly string[]): RunCommand | 'help' {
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
    if (word === '--watch') settings.watch = true;
    else if (word === '--lazy') settings.lazy = true;
    else if (word === '--clear') settings.clear = true;
    else if (word === '--browser') settings.browser = true;
    else if (word === '--quiet' || word === '-q') settings.quiet = true;
    else if (word === '--restart' || word === '--in-place') settings.mode = modeFor(word, settings);
    else if (name === '--restart-on') settings.restartOn.push(value());
    else if (name === '--allow-host') settings.allowHosts.push(value());
    else if (name === '--signal') settings.signal = signalNamed(value());
    else if (name === '--include') settings.include.push(value());
    else if (name === '--ignore') settings.ignore.push(value());
    else if (NODE_FLAGS_WITH_VALUE.test(name)) flags.push(...(inline === undefined ? [name, value()] : [word]));
    else if (isNodeFlag(name)) flags.push(word);
    else throw usageError(`Unknown flag ${describeValue(word)}`, 'run');
  }

  const [entry, ...args] = rest;
  const command =
    entry === undefined ? fromPackageJson(settings) : { settings, flags: [], entry, args, env: {}, cwd: process.cwd() };
  if (!findsFile(resolve(command.cwd, command.entry))) {
    const hint = settings.watch && entry !== undefined && args.length > 0 ? ' (--watch takes no folder)' : '';
    throw notFound(
      `Cannot find the entry ${describeValue(command.entry)}${hint}. Give the file that you would give to node.`,
    );
  }
  return { ...command, flags: [...command.flags, ...flags] };
}

function modeFor(flag: '--restart' | '--in-place', settings: Settings): Settings['mode'] {
  const mode = flag === '--restart' ? 'restart' : 'in-place';
  if (settings.mode !== 'auto' && settings.mode !== mode) throw usageError('Use either --restart or --in-place', 'run');
  return mode;
}

function signalNamed(name: string): NodeJS.Signals {
  if (Object.hasOwn(constants.signals, name)) return name as NodeJS.Signals;
  throw usageError(`--signal cannot be ${describeValue(name)}. Use a name such as SIGTERM or SIGUSR2`, 'run');
}

/** Node can only list the flags that `NODE_OPTIONS` accepts. Anything that looks like a V8 flag is passed on too. */
function isNodeFlag(name: string): boolean {
  if (/^--watch/.test(name)) return false;
  return (
    process.allowedNodeEnvironmentFlags.has(name) ||
    /^--(no-)?(expose|harmony|trace|max|stack|experimental|prof|cpu|heap|allow|use|js)/.test(name)
  );
}

function findsFile(path: string): boolean {
  return resolution(dirname(path), path).readFresh() !== undefined;
}

function fromPackageJson(settings: Settings): RunCommand {
  const file = nearestPackageJson(process.cwd());
  if (!file) throw usageError('No entry was given, and there is no package.json to name one', 'run');
  const cwd = dirname(file);
  const json = readJson(file, 'RELMOD_BAD_PACKAGE');
  const { scripts, main } = isRecord(json) ? json : {};
  const script = isRecord(scripts) && typeof scripts.start === 'string' ? scripts.start : undefined;
  const started = script === undefined ? undefined : fromScript(script);
  if (started) return { ...started, settings, cwd };

  const entry = [main, 'server.js', 'index.js'].find(
    (name) => typeof name === 'string' && name && findsFile(join(cwd, name)),
  );
  if (typeof entry === 'string') return { settings, flags: [], entry, args: [], env: {}, cwd };
  const why =
    script === undefined
      ? 'has no "start" script'
      : `has a "start" script, ${describeValue(script)}, that is not a plain node command`;
  throw usageError(
    `No entry was given, and ${displayPath(file)} ${why} and no "main" that exists. Name the entry`,
    'run',
  );
}

/** Understands `[cross-env] [NAME=value…] node|nodemon [flags] entry [arguments]`, and nothing that needs a shell. */
function fromScript(script: string): Pick<RunCommand, 'flags' | 'entry' | 'args' | 'env'> | undefined {
  if (script.includes('\0') || /[&|;<>$`]/.test(script.replace(/'[^']*'/g, ''))) return undefined;
  const words = (script.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g) ?? []).map((word) =>
    word.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'),
  );
  const env: Record<string, string> = {};
  while (/^(npx$|cross-env$|\w+=)/.test(words[0] ?? '')) {
    const [name = '', value] = (words.shift() ?? '').split(/=(.*)/s);
    if (value !== undefined) env[name] = value;
  }
  const program = words.shift();
  if (program !== 'node' && program !== 'nodemon') return undefined;
  const flags: string[] = [];
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (!word.startsWith('-')) return { flags, entry: word, args: words, env };
    const [name = word] = word.split('=');
    if (/^(-x|--exec|--eval)$/.test(name)) return undefined;
    if (program === 'nodemon' && NODEMON_FLAGS_WITH_VALUE.test(name)) words.splice(0, name === word ? 1 : 0);
    else if (NODE_FLAGS_WITH_VALUE.test(word) && !(program === 'nodemon' && word === '-C'))
      flags.push(word, words.shift() ?? '');
    else if (!NODEMON_SWITCHES.test(word) && !word.startsWith('--watch')) flags.push(word);
  }
  return undefined;
}
