/** Parses nodemon's command line. Its flags may stand anywhere before `--`, and unknown ones go to the command. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { RelmodError } from '../../common/errors';
import type { Settings } from '../settings';
import type { NodemonOptions } from './options';

export interface NodemonArgs {
  options: NodemonOptions;
  cwd: string;
  configFile?: string;
  /** The first word that names an existing path. It is not in `options.args`. */
  script?: string;
  /** The index in `options.args` at which the script goes back in. */
  scriptPosition?: number;
  /** relmod's own flags. After the script they are the app's, as they are under nodemon. */
  own: Pick<Settings, 'browser' | 'clear' | 'allowHosts'>;
  wants?: 'help' | 'version';
}

const SHORT_NAMES: Record<string, string> = {
  '-C': '--on-change-only',
  '-d': '--delay',
  '-e': '--ext',
  '-h': '--help',
  '-?': '--help',
  '-i': '--ignore',
  '-I': '--no-stdin',
  '-L': '--legacy-watch',
  '-P': '--polling-interval',
  '-q': '--quiet',
  '-s': '--signal',
  '-v': '--version',
  '-V': '--verbose',
  '-w': '--watch',
  '-x': '--exec',
};

const SWITCHES = new Map<string, NodemonOptions>([
  ['--dump', { dump: true }],
  ['--exitcrash', { exitCrash: true }],
  ['--legacy-watch', { legacyWatch: true }],
  ['--no-stdin', { stdin: false }],
  ['--on-change-only', { runOnChangeOnly: true }],
  ['--quiet', { quiet: true }],
  ['--spawn', { spawn: true }],
  ['--verbose', { verbose: true }],
  // relmod prints no colours and looks for no updates, and nodemon itself ignores --js.
  ['--no-colors', {}],
  ['--no-colours', {}],
  ['--no-update-notifier', {}],
  ['--js', {}],
]);

export function parseNodemonArgs(words: readonly string[], cwd: string): NodemonArgs {
  const args: string[] = [];
  const watch: string[] = [];
  const ignore: string[] = [];
  const options: NodemonOptions = { args, watch, ignore };
  const own: NodemonArgs['own'] = { browser: false, clear: false, allowHosts: [] };
  const parsed: NodemonArgs = { options, cwd, own };
  const rest = [...words];
  let takesFlags = true;
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const flag = word;
    const name = flag.startsWith('-') ? (SHORT_NAMES[flag] ?? flag) : flag;
    const value = (): string => {
      const given = rest.shift();
      if (given !== undefined) return given;
      throw new RelmodError('RELMOD_USAGE', `${flag} needs a value. See: relmod nodemon --help`);
    };
    if (parsed.script === undefined && word !== '' && existsSync(resolve(parsed.cwd, word)))
      Object.assign(parsed, { script: word, scriptPosition: args.length });
    else if (!takesFlags) args.push(word);
    else if (name === '--') [takesFlags, parsed.scriptPosition] = [false, args.length];
    else if (SWITCHES.has(name)) Object.assign(options, SWITCHES.get(name));
    else if (name === '--help') parsed.wants = 'help';
    else if (name === '--version') parsed.wants ??= 'version';
    else if (name === '--watch') watch.push(value());
    else if (name === '--ignore') ignore.push(value());
    else if (name === '--ext') options.ext = value();
    else if (name === '--exec') options.exec = value();
    else if (name === '--signal') options.signal = value();
    else if (name === '--delay') options.delay = parseDelay(value());
    else if (name === '--polling-interval') options.pollingInterval = value();
    else if (name === '--config') parsed.configFile = value();
    else if (name === '--cwd') parsed.cwd = resolve(parsed.cwd, value());
    else if (parsed.script !== undefined) args.push(word);
    else if (name === '--browser') own.browser = true;
    else if (name === '--clear') own.clear = true;
    else if (name === '--allow-host') own.allowHosts.push(value());
    else if (name.startsWith('--allow-host=')) own.allowHosts.push(name.replace(/.*?=/, ''));
    else args.push(word);
  }
  return parsed;
}

/** `2.5` is in seconds, and `2500ms` in milliseconds. */
function parseDelay(text: string): number {
  return parseFloat(text) * (/^\d+ms$/.test(text) ? 1 : 1000) || 0;
}
