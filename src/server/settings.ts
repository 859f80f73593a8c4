import type { WatchRules } from './nodemon/rules';

export interface NodemonSettings {
  rules: WatchRules;
  hasDelay: boolean;
  /** Whether nodemon would start the app with `child_process.fork`. */
  isForked: boolean;
}

/** The flags of `relmod run` that are its own, as against Node's or the app's. */
export interface Settings {
  /** `auto` reloads in place, and restarts if the result fails verification. The others are `--restart` and `--in-place`. */
  mode: 'auto' | 'restart' | 'in-place';
  watch: boolean;
  /** Reload at the next request, and not at the save. */
  lazy: boolean;
  /** Clear the terminal at each reload. */
  clear: boolean;
  /** Refresh the pages that are open in a browser. */
  browser: boolean;
  quiet: boolean;
  include: string[];
  ignore: string[];
  /** Globs for files whose change restarts the app, whether or not it loads them. */
  restartOn: string[];
  /** Host names, besides local ones, for which the error page shows source code. */
  allowHosts: string[];
  /** Asks the app to shut down before a restart. */
  signal: NodeJS.Signals;
  /** The word to type for a restart. If it is empty, the input is left to the app. */
  restartWord: string;
  /** Set under `relmod nodemon`, where only a change to a watched file leads to a reload. */
  nodemon?: NodemonSettings;
}

export function defaultSettings(): Settings {
  return {
    mode: 'auto',
    watch: false,
    lazy: false,
    clear: false,
    browser: false,
    quiet: false,
    include: [],
    ignore: [],
    restartOn: [],
    allowHosts: [],
    signal: 'SIGTERM',
    restartWord: 'rs',
  };
}

/** The settings in force in the app's process. They keep their defaults under `relmod/register` and `middleware`. */
export const settings: Settings = defaultSettings();
