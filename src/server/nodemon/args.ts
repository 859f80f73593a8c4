/** Parses nodemon's command line. Its flags may stand anywhere before `--`, and unknown ones go to the command. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { RelmodError } from '../../common/errors';
import type { Settings } from '../settings';

/** nodemon's options, under the names that its configuration files use. */
export interface NodemonOptions {
  watch?: string | string[] | false;
  ignore?: string | string[];
  ignoreRoot?: string | string[];
  ext?: string;
  exec?: string | string[];
  execMap?: Record<string, string | string[]>;
  args?: string[];
  execArgs?: string[];
  nodeArgs?: string[];
  env?: Record<string, unknown>;
  events?: Record<string, string | string[]>;
  /** In milliseconds. */
  delay?: number | string;
  signal?: string;
  restartable?: string | boolean | null;
  stdin?: boolean;
  runOnChangeOnly?: boolean;
  exitCrash?: boolean;
  /** The older spelling of `exitCrash`. */
  exitcrash?: boolean;
  legacyWatch?: boolean;
  pollingInterval?: number | string;
  watchOptions?: { usePolling?: boolean; interval?: number };
  spawn?: boolean;
  quiet?: boolean;
  verbose?: boolean;
  dump?: boolean;
}

export interface NodemonArgs {
  options: NodemonOptions;
  cwd: string;
  configFile?: string;
  /** The first word that names an existing path. It is not in `options.args`. */
  script?: string;
  /** The index in `options.args` at which the script goes back in: where it stood, or else where a later `--` did. */
  scriptPosition?: number;
  /** relmod's own flags. After the script they are the app's, as they are under nodemon. */
  own: Pick<Settings, 'browser' | 'clear' | 'allowHosts'>;
  wants?: 'help' | 'version';
}

export function parseNodemonArgs(words: readonly string[], cwd: string): NodemonArgs {
  const args: string[] = [];
  const watch: string[] = [];
  const ignore: string[] = [];
  const options: NodemonOptions = { args, watch, ignore };
  const own: NodemonArgs['own'] = { browser: false, clear: false, allowHosts: [] };
  const parsed: NodemonArgs = { options, cwd, own };
  const rest = [...words];
  let takesFlags = true;
  while (rest.length > 0) {
    const word = rest.shift() as string;
    const is = (...names: string[]): boolean => names.includes(word);
    const value = (): string => {
      if (rest.length > 0) return rest.shift() as string;
      throw new RelmodError('RELMOD_USAGE', `${word} needs a value. See: relmod nodemon --help`);
    };
    const isScript = parsed.script === undefined && word !== '' && existsSync(resolve(parsed.cwd, word));
    if (isScript || (takesFlags && is('--'))) parsed.scriptPosition = args.length;
    if (isScript) parsed.script = word;
    else if (!takesFlags) args.push(word);
    else if (is('--')) takesFlags = false;
    else if (is('-h', '-?', '--help')) parsed.wants = 'help';
    else if (is('-v', '--version')) parsed.wants ??= 'version';
    else if (is('-w', '--watch')) watch.push(value());
    else if (is('-i', '--ignore')) ignore.push(value());
    else if (is('-e', '--ext')) options.ext = value();
    else if (is('-x', '--exec')) options.exec = value();
    else if (is('-s', '--signal')) options.signal = value();
    else if (is('-d', '--delay')) options.delay = parseDelay(value());
    else if (is('-P', '--polling-interval')) options.pollingInterval = value();
    else if (is('-L', '--legacy-watch')) options.legacyWatch = true;
    else if (is('-C', '--on-change-only')) options.runOnChangeOnly = true;
    else if (is('-I', '--no-stdin')) options.stdin = false;
    else if (is('-q', '--quiet')) options.quiet = true;
    else if (is('-V', '--verbose')) options.verbose = true;
    else if (is('--dump')) options.dump = true;
    else if (is('--exitcrash')) options.exitCrash = true;
    else if (is('--spawn')) options.spawn = true;
    else if (is('--config')) parsed.configFile = value();
    else if (is('--cwd')) parsed.cwd = resolve(parsed.cwd, value());
    // relmod prints no colours and looks for no updates, and nodemon itself ignores --js.
    else if (is('--no-colors', '--no-colours', '--no-update-notifier', '--js')) continue;
    else if (parsed.script !== undefined) args.push(word);
    else if (is('--browser')) own.browser = true;
    else if (is('--clear')) own.clear = true;
    else if (is('--allow-host')) own.allowHosts.push(value());
    else if (word.startsWith('--allow-host=')) own.allowHosts.push(word.replace(/.*?=/, ''));
    else args.push(word);
  }
  return parsed;
}

/** `2.5` is in seconds, and `2500ms` in milliseconds. */
function parseDelay(text: string): number {
  return parseFloat(text) * (/^\d+ms$/.test(text) ? 1 : 1000) || 0;
}
