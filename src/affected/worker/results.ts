/** Follows a mocha run of any version, to tell which spec file is loading or running, and which ones passed. */
import { EventEmitter } from 'node:events';
import { resolve } from 'node:path';
import { patch } from '../../effects/patch';
import { projectMocha } from './project-mocha';
import { type Results, type RunRequest, EVERY_RUN } from './protocol';

type Item = Mocha.Suite | Mocha.Runnable;

interface Events {
  /** What runs from now on runs for this spec file, or for `EVERY_RUN` in root hooks and global fixtures. */
  switch: [dependent: string];
  /** A spec is about to load. */
  load: [mocha: Mocha];
  start: [runner: Mocha.Runner];
}

const HOOK = /^(before|after)(All|Each)$/;

export class ResultTracker extends EventEmitter<Events> {
  private root: Mocha.Suite | undefined;
  private runner: Mocha.Runner | undefined;
  /** The spec file whose top-level code is running. If that throws, it is still set at the end. */
  private loading: string | undefined;
  /** The spec whose tests are running. They may add more tests to the root, as eslint's `RuleTester` does. */
  private running: string | undefined;
  /** The file that added each of the root's suites and tests. Their `file` is wrong if a helper kept `describe`. */
  private readonly owners = new Map<Item, string | undefined>();
  private readonly withRootHooks = new Set<string>();
  private readonly skipped = new Set<string | undefined>();
  private readonly failedTests: Results['failedTests'] = [];
  /** The run had a failure that cannot be blamed on one spec. */
  private hasStrayFailure = false;
  private ending: Results['ending'] = 'early';

  constructor() {
    super();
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

  /** Call this as the process exits. */
  finish({ files = [], grep }: RunRequest): Results {
    const { failedTests, ending } = this;
    const failed = new Set([this.loading, ...failedTests.map(({ spec }) => spec)]);
    // A failure in a file that `--file` names would be there whichever specs ran.
    const allFail = [...failed].some((file) => file !== undefined && !files.includes(file));
    const canPass = ending === 'complete' && grep === undefined && !this.hasStrayFailure;
    // A suite that calls `this.bail(true)` is skipped after a failure anywhere.
    const bailing = failedTests.length > 0 ? (this.root?.suites.filter(canBail) ?? []) : [];
    const mayBeSkipped = new Set(bailing.map((suite) => this.ownerOf(suite) ?? suite.file));
    const outcomes: Results['outcomes'] = {};
    for (const file of files) {
      if (allFail || failed.has(file)) outcomes[file] = 'failed';
      else if (canPass && !mayBeSkipped.has(file)) outcomes[file] = this.skipped.has(file) ? 'skipped' : 'passed';
    }
    return { ending, outcomes, failedTests, withRootHooks: files.filter((file) => this.withRootHooks.has(file)) };
  }

  private onSuiteEvent(suite: Mocha.Suite, event: string, args: unknown[]): void {
    // Only the first root counts, because a spec may start a mocha of its own.
    if (event === 'pre-require') this.root ??= suite;
    if (suite !== this.root) return;
    if (event === 'pre-require') {
      const [, file, mocha] = args as [context: object, file: unknown, mocha: Mocha];
      if (typeof file !== 'string') return;
      this.loading = resolve(file);
      this.emit('switch', this.loading);
      this.emit('load', mocha);
    } else if (event === 'post-require') {
      this.loading = undefined;
      this.emit('switch', EVERY_RUN);
    } else if (event === 'suite' || event === 'test') {
      this.owners.set(args[0] as Item, this.loading ?? this.running);
    } else if (this.loading !== undefined && HOOK.test(event)) {
      this.withRootHooks.add(this.loading);
    }
  }

  private onRunnerEvent(runner: Mocha.Runner, event: string, item: Item, error: unknown): void {
    // With `--parallel`, no file has loaded in this process.
    this.root ??= runner.suite;
    // `runner.suite` is the root only until the first suite starts.
    if (runner.suite === this.root) this.runner ??= runner;
    if (runner !== this.runner) return;
    if (event === 'start') this.emit('start', runner);
    else if (event === 'fail') this.onFailure(item, error);
    // A test that is pending as it is written, such as `it.skip(…)`, has no body.
    else if (event === 'pending' && (item as Mocha.Test).body !== '') this.skipped.add(this.ownerOf(item));
    else if (event === 'end') this.onEnd(runner, this.root);
    else if ((event === 'suite' || event === 'test') && item.parent === this.root) this.setRunning(this.ownerOf(item));
    // A root `before` or `after` runs for all specs, whereas a root `beforeEach` runs for the current one.
    else if (event === 'hook' && item.parent === this.root && / all" hook/.test(item.title)) this.setRunning(undefined);
  }

  private setRunning(spec: string | undefined): void {
    this.running = spec;
    this.emit('switch', spec ?? EVERY_RUN);
  }

  private onEnd(runner: Mocha.Runner, root: Mocha.Suite): void {
    const hasBailed = Boolean(root.bail()) && (this.failedTests.length > 0 || this.hasStrayFailure);
    this.ending = Reflect.get(runner, '_abort') === true || hasBailed || hasOnly(root) ? 'partial' : 'complete';
    this.setRunning(undefined);
  }

  private onFailure(item: Item, error: unknown): void {
    const spec = this.ownerOf(item);
    const isHook = (item as Mocha.Hook).type === 'hook';
    if (spec !== undefined) this.failedTests.push({ spec, title: (isHook ? item.parent : item)?.fullTitle() ?? '' });
    // mocha blames an uncaught error on the test that is running, but an earlier spec's timer may have thrown it.
    this.hasStrayFailure ||= spec === undefined || (error as { uncaught?: boolean } | undefined)?.uncaught === true;
  }

  /** `undefined` for a root hook, for an error outside any test, and for a suite that was added with `--delay`. */
  private ownerOf(item: Item): string | undefined {
    // With `--parallel`, the files load in other processes.
    if (this.owners.size === 0) return item.file ?? undefined;
    let top = item;
    while (top.parent && top.parent !== this.root) top = top.parent;
    return this.owners.get(top);
  }
}

function canBail(suite: Mocha.Suite): boolean {
  return Boolean(suite.bail()) || suite.suites.some(canBail);
}

/** mocha 5 has no `Suite.hasOnly`. */
function hasOnly(suite: Mocha.Suite): boolean {
  const marked = ['_onlyTests', '_onlySuites'].flatMap((name) => (Reflect.get(suite, name) ?? []) as unknown[]);
  return marked.length > 0 || suite.suites.some(hasOnly);
}
