import { configure, options, setDefaults } from '../common/options';

/** The flags of `relmod run` that are its own, as against Node's or the app's, with their defaults. */
export class Settings {
  /**
   * `auto` restarts, unless the edit reaches only handles or the `inPlace` option is set. The others are `--restart` and
   * `--in-place`.
   */
  mode: 'auto' | 'restart' | 'in-place' = 'auto';
  /** Wait for a save when the program has finished. */
  watch = false;
  /** Apply a save at the next request, and not at once. */
  lazy = false;
  /** Clear the terminal at each save. */
  clear = false;
  /** Refresh the pages that are open in a browser. */
  browser = false;
  quiet = false;
  include: string[] = [];
  ignore: string[] = [];
  /** Globs for files whose change restarts the app, whether or not it loads them. */
  restartOn: string[] = [];
  /** Packages that run in the standby, before the app. */
  preload: string[] = [];
  /** Host names, besides local ones, for which the error page shows source code. */
  allowHosts: string[] = [];
  /** Asks the app to shut down before a restart. */
  signal: NodeJS.Signals = 'SIGTERM';
  /** The word to type for a restart. If it is empty, the input is left to the app. */
  restartWord = 'rs';
  /** At a restart, end an app that has nothing left to do but does not exit. */
  endsIdleApp = true;
  /** Give the app a `process.send`, as `child_process.fork` would. Its messages are dropped. */
  hasSend = false;
}

/** The settings in force in this process. They keep their defaults under `relmod/register` and `middleware`. */
export const settings: Settings = new Settings();

export function applySettings(given: Settings): void {
  const { include, ignore, quiet } = Object.assign(settings, given);
  setDefaults({ log: true });
  configure({
    include: [...options.include, ...include],
    ignore: [...options.ignore, ...ignore],
    log: quiet ? false : undefined,
    // `off` is for production. Here it would leave every file untracked, so that no save would restart the app.
    check: options.check === 'off' ? 'access' : undefined,
  });
}

export const typedRestart = (): string => `${settings.restartWord} was typed`;

export function isRestartWord(input: unknown): boolean {
  const { restartWord } = settings;
  return restartWord !== '' && String(input).trim().toLowerCase() === restartWord.toLowerCase();
}
