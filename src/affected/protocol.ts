/**
 * The messages between the command and its worker. Only the worker runs the project's code. The command sends one
 * request and waits for the answer, except that `abort`, `wrote` and `testing` can be sent at any time.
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
  /** Differs if mocha's version, or an option that can change a test's result, differs. */
  fingerprint: string;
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

/** Something that a spec or a module did, and that its result may depend on. */
export interface Use {
  /** A file, `EVERY_RUN` or `PROCESS`. */
  user: string;
  /**
   * It required the `module` at `path`, resolved a `specifier` from the file at `path`, read a `file`, listed a
   * `folder`, used a whole `tree`, or started a `child` process.
   */
  kind: 'module' | 'specifier' | 'file' | 'folder' | 'tree' | 'child';
  path: string;
  specifier?: string;
  /** A package did it, and may keep the result for as long as the process lives. */
  byPackage?: boolean;
}

/** One compilation of one of the project's files. */
export interface Script {
  file: string;
  /** The start and end of the whole script and of each known function, in the code that ran. */
  ranges: [start: number, end: number][];
  /** The length of the code that ran. `undefined` if the script was loaded before this run. */
  length?: number;
  /** The code that ran, if it is known and differs from the file's text. */
  source?: string;
  /** Its functions cannot be told apart, for example because the text of one was taken with `toString`. */
  isWhole?: boolean;
}

/** A stretch of a run, and the functions that ran in it for `users`, which are specs, modules or `EVERY_RUN`. */
export interface Period {
  users: string[];
  ran: Functions;
}

/** `script` and `ranges` are positions in `Coverage.scripts` and `Script.ranges`. */
export type Functions = { script: number; ranges: number[] }[];

/** What happened when specs ran a second time in the same process. */
export interface Repeat {
  hasPassed: boolean;
  /** The functions that ran at least as often as the first time, and those that ran less often. */
  ranAgain: Functions;
  ranLess: Functions;
  /** The paths that were read or required at least as often as the first time. */
  usedAgain: string[];
}

export interface Coverage {
  scripts: Script[];
  periods: Period[];
}

/** What a run did. A spec that neither passed nor failed did not run in full. */
export interface Observation {
  passed: string[];
  failed: string[];
  /** For a hook, `title` is the full title of its suite. */
  failedTests: { spec: string; title: string }[];
  /** A test timed out, and V8 does not optimize code while it counts calls. */
  mayBeSlowedDown: boolean;
  /** The specs that change what other specs see, each with how, such as "adds root hooks". */
  affectOthers: Record<string, string>;
  uses: Use[];
  written: string[];
  coverage: Coverage | undefined;
  repeat: Repeat | undefined;
}

/** The outcome of one run in watch mode. */
export interface RunResult extends Observation {
  /** The specs that threw while loading. These are in `failed` too. */
  unloadable: string[];
  /** The process had done a run before. */
  wasWarm: boolean;
  /** Whether modules loaded by `import()` are reloaded for each run. */
  tracksImports: boolean;
  /** Another run in this process could give a different result than a run in a new one. */
  needsNewProcess: boolean;
  /** A package threw while a spec loaded, perhaps because of state from an earlier run. Retry in a new process. */
  retry: boolean;
}

/** What to record of the code that runs. */
export type Detail = 'files' | 'functions';

export interface RunRequest {
  type: 'run';
  files: string[];
  /** The source of a regular expression. Only the tests whose full title matches it run. */
  grep?: string;
  /** Prints nothing. */
  quiet?: boolean;
  detail: Detail;
}

export interface Report {
  file: string;
  detail: Detail;
  /** The specs to run a second time. */
  repeat: string[];
}

export type Request =
  | { type: 'describe' }
  /** Runs `files`, or all specs, and exits as mocha would. With `report`, writes an `Observation` to that file. */
  | { type: 'once'; files?: string[]; report?: Report }
  | RunRequest
  | { type: 'abort' };

export type Answer =
  | { type: 'suite'; suite: Suite }
  | { type: 'result'; result: RunResult }
  | { type: 'wrote'; path: string }
  /** The specs have loaded, and their hooks and tests are about to run. */
  | { type: 'testing' };
