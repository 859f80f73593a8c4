/**
 * `relmod test --watch`. A save or a key starts a cycle: build, select the specs, run the nearest, run the rest, and say
 * whether everything passes. Each run is a new process. A save during a run stops it, and the next cycle follows.
 */
import { constants } from 'node:os';
import { messageOf } from '../../common/errors';
import { clearScreen, formatFileList, log } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { describeExit } from '../../process/group';
import type { Foreground } from '../foreground';
import { isConfiguration } from '../select/file-kinds';
import { ignoredAmong } from '../select/git';
import { type ChangeFinder, namedChanges } from '../select/named-changes';
import { refuseNodeTest } from '../select/node-test';
import type { SpecGraph } from '../select/spec-graph';
import { type Run, Session, type TestRequest } from '../session';
import { type Worker, Workers } from '../worker/launch';
import type { Suite } from '../worker/protocol';
import { KEYS_HELP, type Key, onKey } from './keys';
import { announce, announceRun, logSummary } from './notices';
import { type CyclePlan, Planner, type Trigger, patternOf } from './plan';
import { ChangeWatcher } from './change-watcher';

type State =
  | { name: 'waiting'; wake(): void }
  /** Building, or waiting for a worker. `events` are the paths that may have changed meanwhile. */
  | { name: 'preparing'; events: string[] }
  | { name: 'running'; worker: Worker; graph: SpecGraph };

/** A build is repeated if files change meanwhile. Those that change every time are its own output. */
const MAX_BUILDS = 3;

export class Watch {
  private readonly request: TestRequest;
  private readonly foreground: Foreground;
  private readonly workers: Workers;
  private readonly session = new Session();
  private readonly planner: Planner;
  private readonly changes: ChangeWatcher;
  /** For `--related` and `--changed`, until the first cycle has used it. */
  private findNamed: ChangeFinder | undefined;
  private state: State = { name: 'preparing', events: [] };
  /** Why another cycle has to follow. */
  private next: Trigger | undefined = 'start';
  /** Set once the user has asked to quit. */
  private exitCode: number | undefined;

  constructor(request: TestRequest, foreground: Foreground) {
    this.request = request;
    this.foreground = foreground;
    this.findNamed = namedChanges(request);
    this.workers = new Workers('watch', request.args);
    this.planner = new Planner(this.session.record, request.nearest);
    this.changes = new ChangeWatcher(this.session.record.snapshot, (paths) => this.onEvents(paths));
  }

  async forever(): Promise<never> {
    const { record } = this.session;
    onKey((key) => this.onKey(key));
    this.foreground.onSignal = (signal) => this.quit(128 + constants.signals[signal]);
    while (this.exitCode === undefined) {
      const trigger = this.next ?? 'save';
      this.next = undefined;
      this.state = { name: 'preparing', events: [] };
      const graph = await this.cycle(trigger).catch((error: unknown) => {
        // The caller reports it. The watcher and the keys would keep the process alive.
        setImmediate(() => process.exit());
        throw error;
      });
      if (this.hasNewSave()) this.next ??= 'save';
      if (this.next || this.exitCode !== undefined) continue;
      this.changes.watchUsed();
      record.save();
      logSummary(graph, record, this.planner);
      this.workers.prepare('first');
      if (!this.request.nearest) this.workers.prepare('second');
      await new Promise<void>((wake) => (this.state = { name: 'waiting', wake }));
    }
    record.save();
    this.workers.close();
    return process.exit(this.exitCode);
  }

  private onEvents(paths: string[]): void {
    const { state, changes, session } = this;
    if (state.name === 'preparing') {
      state.events.push(...paths);
    } else if (state.name === 'waiting') {
      if (paths.some((path) => changes.hasChanged(path))) state.wake();
    } else if (!state.worker.isStopping) {
      const { graph, worker } = state;
      const saved = changes.stopFor(
        paths.filter((path) => !session.isOutput(path, graph)),
        graph,
      );
      if (saved.length === 0) return;
      log(`${formatFileList(saved)} changed, so the run stops after its current test`);
      session.record.snapshot.markChanged(saved);
      this.next ??= 'save';
      worker.stop();
    }
  }

  private onKey(key: Key): void {
    const { filters } = this.planner;
    if (key.name === 'quit' || key.name === 'interrupt') return this.quit(key.name === 'quit' ? 0 : 130);
    if (key.name === 'help') return void process.stderr.write(KEYS_HELP);
    if ('pattern' in key) filters[key.name] = patternOf(key.pattern);
    else if (key.name === 'all') filters.files = filters.tests = undefined;
    this.next = 'pattern' in key ? 'all' : key.name;
    if (this.state.name === 'waiting') this.state.wake();
    else if (this.state.name === 'running') this.state.worker.stop();
  }

  /** The first request lets the current test and its hooks finish, and a second one does not. */
  private quit(code: number): void {
    const { state } = this;
    const isSecond = this.exitCode !== undefined;
    this.exitCode = code;
    if (state.name === 'waiting') return state.wake();
    if (state.name === 'running' && !isSecond) {
      log('quitting after the current test. Press Ctrl-C again to quit now');
      return state.worker.stop();
    }
    this.foreground.child?.signalGroup(isSecond ? 'SIGKILL' : 'SIGTERM');
  }

  /** Whether a file has changed since the specs were selected, without a run to notice it. */
  private hasNewSave(): boolean {
    return this.state.name === 'preparing' && this.state.events.some((path) => this.changes.hasChanged(path));
  }

  /** Returns `undefined` if the build failed, or mocha's configuration is broken. */
  private async cycle(trigger: Trigger): Promise<SpecGraph | undefined> {
    const { before, clear, why } = this.request;
    if (clear) clearScreen();
    if (before !== undefined && !(await this.build(before))) return undefined;
    const prepared = await this.prepare(trigger);
    if (!prepared) return undefined;
    const { graph, plan } = prepared;
    announce(trigger, plan, graph, why);
    if (plan.runs.length === 0) await prepared.worker.dismiss();

    const changed: string[] = [];
    for (const [index, specs] of plan.runs.entries()) {
      const worker = index === 0 ? prepared.worker : await this.ready(await this.workers.start('second'));
      if (this.exitCode !== undefined || this.hasNewSave()) {
        if (index === 0) this.next ??= trigger;
        await worker.dismiss();
        break;
      }
      announceRun(plan, specs);
      // The next save often comes while the rest is still running.
      if (index > 0) this.workers.prepare('first');
      const run = await this.run(worker, graph, plan, specs);
      changed.push(...run.changed);
      if (!this.canContinueAfter(run, graph)) break;
    }
    if (this.changes.endCycle(changed, graph)) this.next ??= 'save';
    return graph;
  }

  /** Returns whether the build succeeded. */
  private async build(command: string): Promise<boolean> {
    this.refresh();
    for (let builds = 1; ; builds++) {
      const { status } = await this.foreground.build(command);
      // A file that is gone needs no build, and git cannot always tell whether it was ignored.
      const changed = this.refresh().filter((file) => kindOnDisk(file) === 'file');
      const ignored = ignoredAmong(changed);
      const sources = changed.filter((file) => !ignored.has(file));
      if (this.exitCode !== undefined) return false;
      if (builds === MAX_BUILDS || sources.length === 0) return status === 0;
      log(`building again: ${formatFileList(sources)} changed meanwhile. List the build's output in .gitignore`);
    }
  }

  /** Starts a worker and selects the specs for it. */
  private async prepare(trigger: Trigger): Promise<{ worker: Worker; graph: SpecGraph; plan: CyclePlan } | undefined> {
    this.refresh();
    const worker = await this.ready(await this.workers.start());
    const suite = await worker.suite;
    if (!suite) return undefined;
    const selected = this.select(trigger, suite);
    try {
      refuseNodeTest(selected.plan.runs.flat());
      return { worker, ...selected };
    } catch (error) {
      log(messageOf(error));
      await worker.dismiss();
      return undefined;
    }
  }

  private select(trigger: Trigger, suite: Suite): { graph: SpecGraph; plan: CyclePlan } {
    const graph = this.session.graphOf(suite);
    this.changes.watchIgnore = suite.watchIgnore;
    this.session.record.snapshot.include(suite.watchFiles);
    const { findNamed } = this;
    this.findNamed = undefined;
    if (findNamed) this.planner.limitTo(findNamed(graph));
    return { graph, plan: this.planner.plan(findNamed ? 'start' : trigger, graph) };
  }

  private refresh(): string[] {
    const changed = this.session.record.refresh();
    this.dropStaleWorker(changed);
    return changed;
  }

  /** The waiting worker has loaded mocha, which an install may have replaced. */
  private dropStaleWorker(changed: readonly string[]): void {
    if (changed.some((file) => isConfiguration(file) || !isTracked(file))) this.workers.reset();
  }

  private async ready(started: Worker): Promise<Worker> {
    this.foreground.child = started.child;
    const worker = await this.workers.ready(started);
    this.foreground.child = worker.child;
    return worker;
  }

  private async run(worker: Worker, graph: SpecGraph, plan: CyclePlan, specs: string[]): Promise<Run> {
    this.state = { name: 'running', worker, graph };
    const run = await this.session.run(worker, graph, specs, plan.grep);
    this.state = { name: 'preparing', events: [] };
    // A process that a spec left running could keep its port from every later run.
    worker.child.signalGroup('SIGTERM');
    this.dropStaleWorker(run.changed);
    this.planner.noteRun(plan, specs, run.results);
    if (!run.results.hasEnded && !worker.isStopping) log(`the run ended early, with ${describeExit(run.exit)}`);
    // After a new root hook, the specs that this run did not include have to run under it.
    if (run.results.withRootHooks.some((file) => !graph.shared.includes(file))) this.next ??= 'save';
    return run;
  }

  /** One run of mocha would not have gone on to the other specs after a crash, `.only` or `--bail`. */
  private canContinueAfter({ exit, results, changed }: Run, graph: SpecGraph): boolean {
    if (this.next || this.exitCode !== undefined) return false;
    if (this.changes.needsCycle(changed, graph)) return false;
    return results.hasEnded && !results.hasOnly && !(graph.suite.bail && exit.status !== 0);
  }
}
