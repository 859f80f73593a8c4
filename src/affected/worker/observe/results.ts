/** Follows a mocha run of any version, to tell which spec file is loading or running, and which ones passed. */
import { resolve } from 'node:path';
import { messageOf } from '../../../common/errors';
import { patch } from '../../../effects/patch';
import { EVERY_RUN, type Observation } from '../../protocol';
import { projectMocha } from '../mocha-cli';

type Item = Mocha.Suite | Mocha.Runnable;

export interface ResultListener {
  /** `user` is a spec file, or `EVERY_RUN` for root hooks and global fixtures. */
  switchTo(user: string, phase: 'load' | 'test'): void;
  addedRootHook(): void;
  /** mocha keeps the source text of each test and hook. */
  keptSource(body: string): void;
}

const HOOK = /^(before|after)(All|Each)$/;

export class Results {
  readonly failed = new Set<string>();
  readonly failedTests: Observation['failedTests'] = [];
  /** The run had a failure that cannot be blamed on one spec. */
  hasStrayFailure = false;
  /** The spec files that added root hooks as they loaded. */
  readonly withRootHooks = new Set<string>();
  /** Some tests were left out on purpose, by `.only` or a filter. */
  isPartial = false;
  isAborted = false;
  hasTimeout = false;
  /** Specs are running a second time, which is not part of the result. */
  isPaused = false;
  private hasEnded = false;
  private hasFailure = false;
  private root: Mocha.Suite | undefined;
  private runner: Mocha.Runner | undefined;
  private loading: string | undefined;
  /** The spec whose tests are running. */
  private running: string | undefined;
  /** The specs whose tests added suites or tests to the root, as eslint's `RuleTester` does. mocha runs those last. */
  private readonly withLateTests = new Set<string>();
  private readonly loaded = new Set<string>();
  /** The file that added each of the root's suites and tests. Their `file` is wrong if a helper kept `describe`. */
  private readonly owners = new Map<Item, string>();
  private readonly testsLeft = new Map<string, number>();
  private readonly listener: ResultListener;

  constructor(listener: ResultListener) {
    this.listener = listener;
  }

  /** Passes mocha's events to whichever `Results` is current. */
  static install(current: () => Results | undefined): void {
    const { Suite, Runner } = projectMocha().Mocha;
    patch<Mocha.Suite>(Suite.prototype, 'emit', (proceed, [event, first, second], suite) => {
      current()?.onSuiteEvent(suite, event, first, second);
      return proceed();
    });
    patch<Mocha.Runner>(Runner.prototype, 'emit', (proceed, [event, first, second], runner) => {
      current()?.onRunnerEvent(runner, event, first, second);
      return proceed();
    });
  }

  /** Those of `files` that ran to their end without a failure. */
  passedAmong(files: readonly string[]): string[] {
    if (!this.hasEnded || this.isPartial || this.isAborted || this.hasStrayFailure) return [];
    // In parallel mode the files load in other processes, and `--bail` stops those at an unknown point.
    const isComplete = (file: string): boolean =>
      !this.hasFailure ||
      (this.loaded.has(file) && !this.withLateTests.has(file) ? !this.testsLeft.get(file) : !this.root?.bail());
    return files.filter((file) => !this.failed.has(file) && isComplete(file));
  }

  private onSuiteEvent(suite: Mocha.Suite, event: string, first: unknown, second: unknown): void {
    if (event === 'test' || HOOK.test(event)) this.listener.keptSource((first as Mocha.Runnable).body);
    // A spec may start a mocha of its own.
    if (event === 'pre-require') this.root ??= suite;
    if (suite !== this.root || this.isPaused) return;
    if (event === 'pre-require' && typeof second === 'string') {
      this.loaded.add((this.loading = resolve(second)));
      this.listener.switchTo(this.loading, 'load');
    } else if (event === 'post-require') {
      this.loading = undefined;
    } else if (this.loading !== undefined && (event === 'suite' || event === 'test')) {
      this.owners.set(first as Item, this.loading);
    } else if (this.running !== undefined && (event === 'suite' || event === 'test')) {
      this.owners.set(first as Item, this.running);
      this.withLateTests.add(this.running);
    } else if (this.loading !== undefined && HOOK.test(event)) {
      this.withRootHooks.add(this.loading);
      this.listener.addedRootHook();
    }
  }

  private onRunnerEvent(runner: Mocha.Runner, event: string, item: Item, error: unknown): void {
    // `runner.suite` is the root only until the first suite starts.
    if (!this.runner && runner.suite === (this.root ??= runner.suite)) this.runner = runner;
    if (runner !== this.runner) return;
    if (event === 'fail') return this.onFailure(item, error);
    if (event === 'start') {
      this.isPartial ||= hasOnly(runner.suite);
      runner.suite.eachTest((test) => this.countTest(test, 1));
    } else if (event === 'end') {
      this.hasEnded = true;
      this.isAborted ||= Reflect.get(runner, '_abort') === true;
    } else if (event === 'test end') {
      this.countTest(item, -1);
    }
    if (this.loaded.size === 0) return;
    const isRootFixture = event === 'hook' && item.parent === this.root && / all" hook/.test(item.title);
    const startsSpec = (event === 'suite' || event === 'test') && item.parent === this.root;
    if (event !== 'end' && !isRootFixture && !startsSpec) return;
    this.running = startsSpec ? this.ownerOf(item) : undefined;
    this.listener.switchTo(this.running ?? EVERY_RUN, 'test');
  }

  private onFailure(item: Item, error: unknown): void {
    this.hasFailure = true;
    this.hasTimeout ||= /^Timeout of \d+ms exceeded/.test(messageOf(error));
    const owner = this.ownerOf(item);
    if (owner !== undefined) {
      this.failed.add(owner);
      const isHook = (item as Mocha.Hook).type === 'hook';
      this.failedTests.push({ spec: owner, title: (isHook ? item.parent : item)?.fullTitle() ?? '' });
    }
    // mocha blames an uncaught error on the test that is running, but an earlier spec's timer may have thrown it.
    this.hasStrayFailure ||= owner === undefined || (error as { uncaught?: boolean } | undefined)?.uncaught === true;
  }

  private countTest(test: Item, change: number): void {
    const owner = this.ownerOf(test);
    if (owner !== undefined) this.testsLeft.set(owner, (this.testsLeft.get(owner) ?? 0) + change);
  }

  /** `undefined` for a root hook, for an error outside any test, and for a suite that was added with `--delay`. */
  private ownerOf(item: Item): string | undefined {
    if (this.loaded.size === 0) return item.file ?? undefined;
    let top = item;
    while (top.parent && top.parent !== this.root) top = top.parent;
    return this.owners.get(top);
  }
}

/** mocha 5 has no `Suite.hasOnly`. */
function hasOnly(suite: Mocha.Suite): boolean {
  const marked = ['_onlyTests', '_onlySuites'].flatMap((name) => (Reflect.get(suite, name) ?? []) as unknown[]);
  return marked.length > 0 || suite.suites.some(hasOnly);
}
