/**
 * The command never runs a project's code. A worker process does, and the two speak in turns: a request, then its answer.
 * Only `abort` and `wrote` come out of turn.
 */

/** What mocha's configuration and flags come to. */
export interface Suite {
  /** In mocha's order. */
  specs: string[];
  /** As given to `--require` and `--file`: loaded for every run. */
  setup: string[];
  /** As given for the configuration, reporter and interface: loaded once in a process. */
  settings: string[];
  /** Flags that mocha would start Node with. */
  nodeFlags: string[];
  watch: boolean;
  sort: boolean;
  parallel: boolean;
  watchFiles: string[];
  watchIgnore: string[];
}

/** Stand-ins for a file, as the user of what every run needs, and of what only a new process reads again. */
export const EVERY_RUN = '\0run';
export const PROCESS = '\0process';

export type Use = [user: string, path: string];

/** How a run under `--watch` went. */
export interface Result {
  failed: string[];
  /** The specs that could not be loaded. They are among the failed. */
  broken: string[];
  /** The specs that ran to their end with all that they loaded and read in our sight. */
  observed: string[];
  required: Use[];
  read: Use[];
  listed: Use[];
  /** What `import()` loaded is among `required`, and is renewed. */
  seesImports: boolean;
  /** Another run in this process might not equal a cold one. */
  spent: boolean;
  /** Nothing ran, and perhaps only because the packages were warm. */
  retry: boolean;
}

export type Request =
  | { type: 'describe' }
  /** The one run of a worker that then ends as mocha would. Without `files`, of all. */
  | { type: 'once'; files?: string[] }
  | { type: 'run'; files: string[] }
  | { type: 'abort' };

export type Answer =
  { type: 'suite'; suite: Suite } | { type: 'result'; result: Result } | { type: 'wrote'; path: string };
