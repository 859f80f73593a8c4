/** Follows a mocha run of any version, to tell which spec file is loading or running, and which ones passed. */
import { resolve } from 'node:path';
import { patch } from '../../effects/patch';
import { projectMocha } from './mocha-cli';
import { EVERY_RUN, type Outcome, type Results } from './protocol';

type Item = Mocha.Suite | Mocha.Runnable;

export interface ResultListener {
  /** `dependent` is a spec file, or `EVERY_RUN` for root hooks and global fixtures. */
  switchTo(dependent: string): void;
  /** A spec is about to load. */
  onLoad(mocha: Mocha): void;
  onStart(runner: Mocha.Runner): void;
}

const HOOK = /^(before|after)(All|Each)$/;

export class ResultTracker {
  private readonly listener: ResultListener;
  private root: Mocha.Suite | undefined;
  private runner: Mocha.Runner | undefined;
  private loading: string | undefined;
  /** The spec whose tests are running. */
  private running: string | undefined;
  /** Empty with `--parallel`, where the files load in other processes. */
  private readonly loaded = new Set<string>();
  /** The file that added each of the root's suites and tests. Their `file` is wrong if a helper kept `describe`. */
  private readonly owners = new Map<Item, string>();
  /** The specs whose tests added suites or tests to the root, as eslint's `RuleTester` does. mocha runs those last. */
  private readonly withLateTests = new Set<string>();
  private readonly withRootHooks = new Set<string>();
  private readonly testsLeft = new Map<string, number>();
  /** The tests that are pending as they are written, such as `it.skip(…)`. */
  private readonly pendingAtStart = new Set<Item>();
  private readonly failed = new Set<string>();
  private readonly skipped = new Set<string>();
  private readonly failedTests: Results['failedTests'] = [];
  /** The run had a failure that cannot be blamed on one spec. */
  private hasStrayFailure = false;
  private hasOnly = false;
  private hasEnded = false;

  constructor(listener: ResultListener) {
    this.listener = listener;
    const { Suite, Runner } = projectMocha().Mocha;
    patch<Mocha.Suite>(Suite.prototype, 'emit', (proceed, [event, ...args], suite) => {
      this.onSuiteEvent(suite, event, args);
      return proceed();
    });
    patch<Mocha.Runner>(Runner.prototype, 'emit', (proceed, [event, first, second], runner) => {
      this.onRunnerEvent(runner, event, first, second);
      return proceed();
    });
  }

  /** Call this as the process exits. With `isFiltered`, some tests were left out on purpose. */
  finish(files: readonly string[], isFiltered: boolean): Results {
    const { failedTests, hasEnded, hasOnly } = this;
    if (this.loading !== undefined) this.failed.add(this.loading);
    // A failure in a root hook, or in a file that `--file` names, would be there whichever specs ran.
    const blamed = files.filter((file) => this.failed.has(file));
    const allFail = this.failed.size > blamed.length || (this.hasStrayFailure && blamed.length === 0);
    const canPass = hasEnded && !hasOnly && !isFiltered && !this.hasStrayFailure;
    const outcomes: Record<string, Outcome> = {};
    for (const file of files) {
      if (allFail || this.failed.has(file)) outcomes[file] = 'failed';
      else if (canPass && this.hasRunInFull(file)) outcomes[file] = this.skipped.has(file) ? 'skipped' : 'passed';
    }
    const withRootHooks = files.filter((file) => this.withRootHooks.has(file));
    return { outcomes, failedTests, hasEnded, hasOnly, withRootHooks };
  }

  private hasRunInFull(file: string): boolean {
    const isAborted = Reflect.get(this.runner ?? {}, '_abort') === true;
    const isCutShort = isAborted || (this.failed.size > 0 && Boolean(this.root?.bail()));
    return !isCutShort || (this.loaded.has(file) && !this.withLateTests.has(file) && !this.testsLeft.get(file));
  }

  private onSuiteEvent(suite: Mocha.Suite, event: string, [first, second, third]: unknown[]): void {
    // A spec may start a mocha of its own.
    if (event === 'pre-require') this.root ??= suite;
    if (suite !== this.root) return;
    if (event === 'pre-require' && typeof second === 'string') {
      this.loaded.add((this.loading = resolve(second)));
      this.listener.switchTo(this.loading);
      this.listener.onLoad(third as Mocha);
    } else if (event === 'post-require') {
      this.loading = undefined;
      this.listener.switchTo(EVERY_RUN);
    } else if (this.loading !== undefined && (event === 'suite' || event === 'test')) {
      this.owners.set(first as Item, this.loading);
    } else if (this.running !== undefined && (event === 'suite' || event === 'test')) {
      this.owners.set(first as Item, this.running);
      this.withLateTests.add(this.running);
    } else if (this.loading !== undefined && HOOK.test(event)) {
      this.withRootHooks.add(this.loading);
    }
  }

  private onRunnerEvent(runner: Mocha.Runner, event: string, item: Item, error: unknown): void {
    // `runner.suite` is the root only until the first suite starts.
    if (!this.runner && runner.suite === (this.root ??= runner.suite)) this.runner = runner;
    if (runner !== this.runner) return;
    if (event === 'start') this.onStart(runner);
    else if (event === 'fail') this.onFailure(item, error);
    else if (event === 'pending') this.onPending(item);
    else if (event === 'test end') this.countTest(item, -1);
    else if (event === 'end') this.hasEnded = true;

    const isRootFixture = event === 'hook' && item.parent === this.root && / all" hook/.test(item.title);
    const startsSpec = (event === 'suite' || event === 'test') && item.parent === this.root;
    if (event !== 'end' && !isRootFixture && !startsSpec) return;
    this.running = startsSpec ? this.ownerOf(item) : undefined;
    this.listener.switchTo(this.running ?? EVERY_RUN);
  }

  private onStart(runner: Mocha.Runner): void {
    this.hasOnly = hasOnly(runner.suite);
    runner.suite.eachTest((test) => {
      this.countTest(test, 1);
      if (test.isPending()) this.pendingAtStart.add(test);
    });
    this.listener.onStart(runner);
  }

  private onPending(test: Item): void {
    const owner = this.ownerOf(test);
    if (owner !== undefined && !this.pendingAtStart.has(test)) this.skipped.add(owner);
  }

  private onFailure(item: Item, error: unknown): void {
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
