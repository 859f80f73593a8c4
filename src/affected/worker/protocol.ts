/**
 * What the command and a worker say to each other. A worker is one run of mocha, and only it runs the project's code.
 * It reads mocha's configuration, asks what to run, runs that, and reports what happened as it exits.
 */
import { hash } from 'node:crypto';
import { sep } from 'node:path';

/** With `record`, the worker reports what the specs use. `watch` does that too, and can be stopped. */
export type Mode = 'plain' | 'record' | 'watch';

/** The result of reading mocha's configuration and flags. */
export interface Suite {
  /** In mocha's order. */
  specs: string[];
  /** What every run loads: `--require`, `--file`, the configuration files, and a custom reporter or interface. */
  setup: string[];
  /** Flags that mocha would start Node with. */
  nodeFlags: string[];
  /** Differs if mocha's version, or an option that can change a test's result, differs. */
  fingerprint: string;
  watch: boolean;
  bail: boolean;
  watchFiles: string[];
  watchIgnore: string[];
}

/** Stands for root hooks, global fixtures and the files in `Suite.setup`, wherever a file's path is expected. */
export const EVERY_RUN = '\0run';

export interface RunRequest {
  /** Left out to run the specs that mocha's configuration names. */
  files?: string[];
  /** The source of a regular expression. Only the tests whose full title matches it run, in either case. */
  grep?: string;
  /** By file, from earlier runs. The worker asks for those that are missing or out of date. */
  marks?: Record<string, Marks>;
  /** Whether the project has ES modules, which no hook of the worker's can see loading. */
  hasEsModules?: boolean;
}

/** Where to add a call to each function of a file, so that the worker sees it run. */
export interface Marks {
  /** The `codeHash` of the code that they are for, which is the compiler's output if there is a compiler. */
  hash: string;
  /** The id of the file's top-level code. The ids of its functions follow, in the order of `places`. */
  firstId: number;
  places: [offset: number, body: 'block' | 'expression'][];
  /** A comment to append, with a source map that allows for the added calls. */
  sourceMap: string;
}

export const codeHash = (code: string): string => hash('sha1', code, 'base64');

/** The function that the added code calls. It returns `undefined`. */
export const MARK = '__relmod';

/** The code to add. Its length does not depend on the id, so a source map that allows for it holds for any id. */
export function markCall(id: number, body: 'block' | 'expression'): string {
  const call = `${MARK}(${String(id).padStart(8)})`;
  // Any expression that can be an arrow's body can also follow the `:`, so it needs no parentheses.
  return body === 'block' ? `;${call};` : ` ${call}?0:`;
}

/** `skipped` means that nothing failed, and that a test or a hook called `this.skip()`. */
export type Outcome = 'passed' | 'failed' | 'skipped';

export interface Results {
  /** By spec. One that did not run in full, and did not fail, is left out. */
  outcomes: Record<string, Outcome>;
  /** For a hook, `title` is the full title of its suite. */
  failedTests: { spec: string; title: string }[];
  /** mocha got as far as its summary. */
  hasEnded: boolean;
  hasOnly: boolean;
  withRootHooks: string[];
}

/** Each key is a dependent: the module that was loading, or else the spec that was running, or else `EVERY_RUN`. */
export type ByDependent<Item> = Record<string, Item[]>;

export interface Usage {
  required: ByDependent<string>;
  /** The files that were read or looked for. A path that ends with a separator is a folder that was listed. */
  read: ByDependent<string>;
  /** The ids of the marks. */
  executed: ByDependent<number>;
  /** Every module in the process, with those of packages. */
  loaded: string[];
}

export type Report =
  /** The worker waits for the answer to each of the first three. This one gets a `RunRequest`, or `null` to exit. */
  | { type: 'suite'; suite: Suite }
  /** Gets `Marks` or `null`. */
  | { type: 'compiled'; file: string; code: string }
  /** A spec is about to load. Gets whether the run should stop. */
  | { type: 'loading' }
  /** Sent before the write. */
  | { type: 'writing'; path: string }
  /** A test or hook with this time limit is running. 0 means that it has none. */
  | { type: 'progress'; timeoutMs: number }
  | { type: 'finished'; results: Results; usage: Usage };

/** Ends the run after the current test and its hooks. */
export type Message = { type: 'stop' };

/** Whether `paths` has `path`, or a folder above it. */
export function isWithin(paths: ReadonlySet<string>, path: string): boolean {
  for (let end = path.length; end > 0; end = path.lastIndexOf(sep, end - 1))
    if (paths.has(path.slice(0, end))) return true;
  return false;
}
