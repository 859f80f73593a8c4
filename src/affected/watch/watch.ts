/**
 * `relmod test --watch`. A cycle builds, selects the specs, runs the nearest and then the rest, each in a new process.
 * It then says whether everything passes, and waits. A save or a key ends the cycle at any point, and the next begins.
 */
import { constants } from 'node:os';
import { messageOf } from '../../common/errors';
import { clearScreen, formatFileList, log, pluralize } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { describeExit } from '../../process/group';
import { ignoredAmong } from '../select/git';
import { type ChangeFinder, namedChanges } from '../select/named-changes';
import { refuseNodeTest } from '../select/node-test';
import { isConfiguration } from '../select/project-files';
import type { SpecGraph } from '../select/spec-graph';
import { type Session, isOutput } from '../session';
import type { Worker } from '../worker/launch';
import { KEYS_HELP, type Key, onKey } from './keys';
import { Planner, type Trigger } from './plan';
import { Saves } from './saves';

type State =
  /** The `--before` command is running. What changes meanwhile is found when it ends. */
  | { name: 'building' }
  /** A worker is starting. */
  | { name: 'preparing' }
  | { name: 'running'; worker: Worker; graph: SpecGraph }
  | { name: 'waiting'; wake(): void };

/** A build is repeated if files change meanwhile. Those that change every time are its own output. */
const MAX_BUILDS = 3;

export class Watch {
  private readonly session: Session;
  private readonly planner: Planner;
  private readonly saves: Saves;
  private state: State = { name: 'preparing' };
  /** What the next plan is for. It goes back to `save` once that plan has begun to run. */
  private trigger: Trigger = 'start';
  /** The current cycle should end as soon as it can. */
  private isInterrupted = false;
  /** Set once the user has asked to quit. */
  private exitCode: number | undefined;
  /** For `--related` and `--changed`, until the first cycle has used it. */
  private findNamed: ChangeFinder | undefined;

  constructor(session: Session) {
    this.session = session;
    this.findNamed = namedChanges(session.request);
    this.planner = new Planner(session);
    this.saves = new Saves(session.record.snapshot, (paths) => this.onEvents(paths));
    session.enterWatchMode((signal) => this.quit(128 + constants.signals[signal]));
    onKey((key) => this.onKey(key));
  }

  async forever(): Promise<never> {
    try {
      while (this.exitCode === undefined) {
        this.isInterrupted = false;
        const graph = await this.cycle();
        if (!this.isInterrupted) await this.wait(graph);
      }
    } catch (error) {
      // The caller reports it. The watcher and the keys would keep the process alive.
      setImmediate(() => process.exit());
      throw error;
    }
    this.session.record.save();
    this.session.workers.close();
    return process.exit(this.exitCode);
  }

  /** Returns `undefined` if it did not get as far as choosing specs that it can run. */
  private async cycle(): Promise<SpecGraph | undefined> {
    const { request, workers, record } = this.session;
    if (request.clear) clearScreen();
    this.refresh();
    if (request.before !== undefined && !(await this.build(request.before))) return undefined;

    this.state = { name: 'preparing' };
    const worker = await workers.take('first');
    const suite = await worker.suite;
    if (!suite) return undefined;
    this.saves.watchIgnore = suite.watchIgnore;
    record.snapshot.include(suite.watchFiles);
    const graph = this.session.readGraphAndMarkAffected(suite, this.findNamed);
    this.findNamed = undefined;
    if (this.isInterrupted) return void (await worker.dismiss());
    const { runs, grep } = this.planner.plan(this.trigger, graph);
    this.trigger = 'save';
    try {
      refuseNodeTest(runs.flat());
    } catch (error) {
      log(messageOf(error));
      return void (await worker.dismiss());
    }

    const [first = [], rest] = runs;
    if (rest) log(`first the nearest: ${formatFileList(first)}`);
    const isComplete = await this.run(worker, graph, first, grep);
    // One run of mocha would not have gone on to the other specs after a crash, `.only` or `--bail`.
    if (!rest || !isComplete || this.isInterrupted) return graph;
    log(`now the other ${pluralize(rest.length, 'spec')}`);
    const second = await workers.take('second');
    // The next save often comes while the rest is still running.
    workers.launchers.first.prepare();
    await this.run(second, graph, rest, grep);
    return graph;
  }

  /** Returns whether the build succeeded. */
  private async build(command: string): Promise<boolean> {
    this.state = { name: 'building' };
    for (let builds = 1; ; builds++) {
      const { status } = await this.session.build(command);
      // A file that is gone needs no build, and git cannot always tell whether it was ignored.
      const changed = this.refresh().filter((file) => kindOnDisk(file) === 'file');
      const ignored = ignoredAmong(changed);
      const sources = changed.filter((file) => !ignored.has(file));
      if (this.isInterrupted) return false;
      if (builds === MAX_BUILDS || sources.length === 0) return status === 0;
      log(`building again: ${formatFileList(sources)} changed meanwhile. List the build's output in .gitignore`);
    }
  }

  /** Returns whether all the tests ran. */
  private async run(worker: Worker, graph: SpecGraph, specs: string[], grep: string | undefined): Promise<boolean> {
    if (specs.length === 0 || this.isInterrupted) return worker.dismiss().then(() => false);
    this.state = { name: 'running', worker, graph };
    const { exit, ending, changed, withRootHooks } = await this.session.run(worker, graph, specs, grep);
    this.state = { name: 'preparing' };
    // A process that a spec left running could keep its port from every later run.
    worker.child.signalGroup('SIGTERM');
    this.dropStaleStandbys(changed);
    if (ending === 'early' && !worker.isStopping) log(`the run ended early, with ${describeExit(exit)}`);
    // After a new root hook, the specs that this run did not include have to run under it.
    const hasNewHook = withRootHooks.some((file) => !graph.alwaysLoaded.includes(file));
    if (this.saves.afterRun(changed, graph) || hasNewHook) this.interrupt();
    return ending === 'complete';
  }

  private async wait(graph: SpecGraph | undefined): Promise<void> {
    const { request, workers, record } = this.session;
    this.saves.beginWaiting();
    record.save();
    this.planner.logSummary(graph);
    workers.launchers.first.prepare();
    if (!request.nearest) workers.launchers.second.prepare();
    await new Promise<void>((wake) => (this.state = { name: 'waiting', wake }));
  }

  private refresh(): string[] {
    const changed = this.session.record.refresh();
    this.dropStaleStandbys(changed);
    return changed;
  }

  /** The standbys have loaded mocha, which an install may have replaced. */
  private dropStaleStandbys(changed: readonly string[]): void {
    if (changed.some((file) => isConfiguration(file) || !isTracked(file))) this.session.workers.reset();
  }

  private interrupt(): void {
    this.isInterrupted = true;
    if (this.state.name === 'waiting') this.state.wake();
    else if (this.state.name === 'running') this.state.worker.stop();
  }

  /** An event only ends the cycle. The next one finds what has changed, in `refresh`. */
  private onEvents(paths: string[]): void {
    const { state, saves } = this;
    if (state.name === 'building' || this.isInterrupted) return;
    if (state.name !== 'running') return paths.some((path) => saves.isSave(path)) ? this.interrupt() : undefined;
    const others = paths.filter((path) => !isOutput(path, state.worker, state.graph));
    const saved = saves.stopFor(others, state.graph);
    if (saved.length === 0) return;
    log(`${formatFileList(saved)} changed, so the run stops after its current test`);
    // They count even if they are as before by the end of the run, which may have used the other text.
    this.session.record.addChanges(saved);
    this.interrupt();
  }

  private onKey(key: Key): void {
    if (key.name === 'quit' || key.name === 'interrupt') return this.quit(key.name === 'quit' ? 0 : 130);
    if (key.name === 'help') return void process.stderr.write(KEYS_HELP);
    if ('pattern' in key) this.planner.filters[key.name] = key.pattern;
    else if (key.name === 'all') this.planner.filters = {};
    this.trigger = 'pattern' in key ? 'all' : key.name;
    this.interrupt();
  }

  /** The first request lets the current test and its hooks finish, and a second one does not. */
  private quit(code: number): void {
    const { child } = this.session;
    if (this.exitCode !== undefined) child?.signalGroup('SIGKILL');
    else if (this.state.name === 'running') log('quitting after the current test. Press Ctrl-C again to quit now');
    else if (child?.isRunning) child.signalGroup('SIGTERM');
    this.exitCode = code;
    this.interrupt();
  }
}
