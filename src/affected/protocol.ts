/**
 * The messages between the command and its worker. Only the worker runs the project's code. The command sends one
 * request and waits for the answer, except that `abort` and `wrote` can be sent at any time.
 */

/** The result of reading mocha's configuration and flags. */
export interface Suite {
  /** In mocha's order. */
  specs: string[];
  /** The values of `--require` and `--file`, which every run loads. */
  setup: string[];
  /** The configuration files, custom reporter and custom interface, which a process loads only once. */
  settings: string[];
  /** Flags that mocha would start Node with. */
  nodeFlags: string[];
  watch: boolean;
  sort: boolean;
  parallel: boolean;
  watchFiles: string[];
  watchIgnore: string[];
}

/**
 * Two virtual files in the graph. `EVERY_RUN` depends on the files that every run loads, and `PROCESS` on those that
 * are read only once per process.
 */
export const EVERY_RUN = '\0run';
export const PROCESS = '\0process';

/** A file (or `EVERY_RUN` or `PROCESS`), and a path that it required, read or listed. */
export type FileUse = [user: string, path: string];

/** The outcome of one run in watch mode. */
export interface RunResult {
  failed: string[];
  /** The specs that threw while loading. These are in `failed` too. */
  unloadable: string[];
  /** The specs that ran to the end, with everything that they loaded and read recorded. */
  complete: string[];
  required: FileUse[];
  read: FileUse[];
  listed: FileUse[];
  /** Whether modules loaded by `import()` are listed in `required` and reloaded for each run. */
  tracksImports: boolean;
  /** Another run in this process could give a different result than a run in a new one. */
  needsNewProcess: boolean;
  /** A package threw while a spec loaded, perhaps because of state from an earlier run. Retry in a new process. */
  retry: boolean;
}

export type Request =
  | { type: 'describe' }
  /** Runs `files`, or all specs, and exits as mocha would. */
  | { type: 'once'; files?: string[] }
  | { type: 'run'; files: string[] }
  | { type: 'abort' };

export type Answer =
  { type: 'suite'; suite: Suite } | { type: 'result'; result: RunResult } | { type: 'wrote'; path: string };
