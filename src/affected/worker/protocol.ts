/**
 * What the command and a worker say to each other. A worker is one run of mocha, and only it runs the project's code.
 * It reads mocha's configuration, asks what to run, runs that, and reports what happened as it exits.
 */
import { resolve } from 'node:path';
import { ancestorsOf } from '../../common/paths';
import type { Marks } from './marks';

/** The command's arguments. With `affected` or `watch`, the worker reports what the specs use. */
export interface TestRequest {
  /** The arguments for mocha: specs and mocha's own flags. */
  args: string[];
  watch?: boolean;
  list?: boolean;
  affected?: boolean;
  nearest?: boolean;
  why?: boolean;
  clear?: boolean;
  related?: string[];
  changed?: { ref: string | undefined };
  /** A shell command to run before the specs. */
  before?: string;
}

/** The result of reading mocha's configuration and flags. */
export interface Suite {
  /** In mocha's order. */
  specs: string[];
  /** What every run loads: `--require`, `--file`, the configuration files, and a custom reporter or interface. */
  setup: string[];
  /** Flags that mocha would start Node with. */
  nodeFlags: string[];
  /** The variables that the configuration has set. If mocha starts Node again for those flags, Node gets these too. */
  env: Record<string, string | undefined>;
  /** Differs if the version of Node or mocha, or an option that can change a test's result, differs. */
  fingerprint: string;
  watch: boolean;
  watchFiles: string[];
  watchIgnore: string[];
}

/** Stands for root hooks, global fixtures and the files in `Suite.setup`, wherever a file's path is expected. */
export const EVERY_RUN = '\0run';

export interface RunRequest {
  /** Left out to run the specs that mocha's configuration names. */
  files?: string[];
  /** The source of a regular expression. Only the tests whose full title matches it run. It ignores case. */
  grep?: string;
  /** By file, from earlier runs. The worker asks for those that are missing or out of date. */
  marks?: Record<string, Marks | undefined>;
}

/** `skipped` means that nothing failed, and that a test or a hook called `this.skip()`. */
export type Outcome = 'passed' | 'failed' | 'skipped';

export interface Results {
  /** A run is `partial` after a stop, `.only` or `--bail`, and `early` if mocha did not get as far as its summary. */
  ending: 'complete' | 'partial' | 'early';
  /** By spec. Unless every test has run, only the failures are known. */
  outcomes: Record<string, Outcome>;
  /** For a hook, `title` is the full title of its suite. */
  failedTests: { spec: string; title: string }[];
  /** The spec files that added a hook outside any `describe`, which then runs for every spec. */
  withRootHooks: string[];
  /** Watch mode ended the process while the specs had left something running, which might still have failed. */
  wasForcedToExit?: boolean;
}

/**
 * What a run used. Each record is keyed by the dependent that a use counts for. That is the module whose top-level code
 * was running, or else the spec that was running, or else `EVERY_RUN`.
 */
export interface Usage {
  required: Record<string, string[]>;
  /** The files that were read or looked for. A path that ends with a separator is a folder that was listed. */
  read: Record<string, string[]>;
  /** The dependents that started a process or a thread, and so may have used any file. */
  spawners: string[];
  /** The functions that ran. Each is known by its fingerprint, which changes when its code does. */
  executed: Record<string, string[]>;
  /** Every module in the process, with those of packages. */
  loaded: string[];
}

export type Report =
  /** Waits for a `RunRequest`, or for `null` to exit. */
  | { type: 'suite'; suite: Suite }
  /** A module is about to run. Waits for its `Marks`, or `null` if it can have none. */
  | { type: 'compiled'; file: string; code: string }
  /** A spec is about to load. Waits to hear whether the run should stop. */
  | { type: 'loading' }
  /** Sent before the write. */
  | { type: 'writing'; path: string }
  /** A test or hook with this time limit is running. 0 means that it has none. */
  | { type: 'progress'; timeoutMs: number }
  | { type: 'finished'; results: Results; usage: Usage | undefined };

/** Ends the run after the current test and its hooks. */
export type Message = { type: 'stop' };

/** Whether `paths` has `path`, or a folder above it. */
export function isWithin(paths: ReadonlySet<string>, path: string): boolean {
  return ancestorsOf(resolve(path)).some((each) => paths.has(each));
}
