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
