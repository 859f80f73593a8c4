/**
 * `relmod test --watch`. A cycle builds, selects the specs, runs the nearest and then the rest, each in a new process.
 * It then says whether everything passes, and waits. A save or a key ends the cycle at any point, and the next begins.
 */
import { constants } from 'node:os';
import { clearScreen, formatFileList, log, pluralize } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { describeExit } from '../../process/group';
import { type Run, runAndRecord } from '../run';
import { notIgnored } from '../select/git';
import { isConfiguration } from '../select/project-files';
import type { SpecGraph } from '../select/spec-graph';
import type { Session } from '../session';
import type { Turn, Worker } from '../worker/launch';
import { type Key, KEYS_HELP, onKey } from './keys';
import { type Trigger, Planner } from './plan';
import { Saves } from './saves';

type State =
  /** The `--before` command is running. What changes meanwhile is found when it ends. */
  | { name: 'building' }
  /** A worker is starting, or the specs are being selected. */
  | { name: 'preparing' }
  | { name: 'running'; run: Run }
  | { name: 'waiting'; wake(): void };

/** A build is repeated if files change meanwhile, but not for ever, because they may be its own output. */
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

  constructor(session: Session) {
    this.session = session;
    // It may be mocha's configuration that has turned watch mode on.
    session.request.watch = true;
    session.workers.reset();
    this.planner = new Planner(session);
    this.saves = new Saves(session.record, (paths) => this.onEvents(paths));
    session.onSignal = (signal) => this.quit(128 + constants.signals[signal]);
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
    // The standbys end with this process.
    return process.exit(this.exitCode);
  }

  /** Returns `undefined` if it did not get as far as choosing specs. */
  private async cycle(): Promise<SpecGraph | undefined> {
    const { request, workers, record } = this.session;
    if (request.clear) clearScreen();
    record.refresh();
    const build = request.before === undefined ? undefined : await this.build(request.before);
    if (build?.succeeded === false || this.isInterrupted) return undefined;

    const worker = await this.takeWorker('first');
    const { suite } = worker;
    if (!suite) return undefined;
    this.saves.watchIgnore = suite.watchIgnore;
    record.snapshot.include(suite.watchFiles);
    const graph = this.session.readGraphAndMarkAffected(suite);
    // The output may not have these edits, so a pass in this cycle does not count for them.
    record.addChanges(build?.changedMeanwhile ?? []);
    if (this.isInterrupted) return worker.dismiss().then(() => undefined);
    const { first, rest, grep } = this.planner.plan(this.trigger, graph);
    this.trigger = 'save';

    if (rest.length > 0) log(`first the nearest: ${formatFileList(first)}`);
    const isComplete = await this.run({ worker, graph, specs: first, grep });
    // One run of mocha would not have gone on to the other specs after a crash, `.only` or `--bail`.
    if (rest.length === 0 || !isComplete || this.isInterrupted) return graph;
    log(`now the other ${pluralize(rest.length, 'spec')}`);
    const second = await this.takeWorker('second');
    // The next save often comes while the rest is still running.
    workers.launchers.first.prepare();
    await this.run({ worker: second, graph, specs: rest, grep });
    return graph;
  }

  /** `changedMeanwhile` has the files that changed even during the last of `MAX_BUILDS`. */
  private async build(command: string): Promise<{ succeeded: boolean; changedMeanwhile: string[] }> {
    this.state = { name: 'building' };
    for (let builds = 1; ; builds++) {
      const { status } = await this.session.build(command);
      // A file that is gone needs no build, and git cannot always tell whether it was ignored.
      const changed = notIgnored(this.session.record.refresh().filter((file) => kindOnDisk(file) === 'file'));
      if (changed.length === 0 || builds === MAX_BUILDS || this.isInterrupted) {
        return { succeeded: status === 0, changedMeanwhile: changed };
      }
      log(`building again: ${formatFileList(changed)} changed meanwhile. List the build's output in .gitignore`);
    }
  }

  private takeWorker(turn: Turn): Promise<Worker> {
    const { workers, record } = this.session;
    this.state = { name: 'preparing' };
    // The standbys have loaded mocha, which an install may have replaced.
    if (record.data.pending.some((file) => isConfiguration(file) || !isTracked(file))) workers.reset();
    return workers.take(turn);
  }

  /** Returns whether all the tests ran. */
  private async run(run: Run): Promise<boolean> {
    const { worker, graph } = run;
    if (run.specs.length === 0 || this.isInterrupted) {
      await worker.dismiss();
      return false;
    }
    this.state = { name: 'running', run };
    const { exit, ending, changed, withRootHooks } = await runAndRecord(run, this.session);
    this.state = { name: 'preparing' };
    // A process that a spec left running could keep its port from every later run.
    worker.child.signalGroup('SIGTERM');
    if (ending === 'early' && !worker.isStopping) log(`the run ended early, with ${describeExit(exit)}`);
    // After a new root hook, the specs that this run did not include have to run under it.
    const hasNewHook = withRootHooks.some((file) => !graph.alwaysLoaded.includes(file));
    if (this.saves.startsFollowUp(changed, graph) || hasNewHook) this.interrupt();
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

  private interrupt(): void {
    this.isInterrupted = true;
    if (this.state.name === 'waiting') this.state.wake();
    else if (this.state.name === 'running') this.state.run.worker.stop();
  }

  /** An event only ends the cycle. The next one finds what has changed, with `record.refresh`. */
  private onEvents(paths: string[]): void {
    const { state, saves } = this;
    if (state.name === 'building' || this.isInterrupted) return;
    const isSave =
      state.name === 'running' ? saves.stopsRun(paths, state.run) : paths.some((path) => saves.isSave(path));
    if (isSave) this.interrupt();
  }

  private onKey(key: Key): void {
    if (key.name === 'quit') return this.quit(0);
    if (key.name === 'interrupt') return this.quit(128 + constants.signals.SIGINT);
    if (key.name === 'help') return void process.stderr.write(KEYS_HELP);
    if (key.name === 'all') this.planner.filters = {};
    if (key.name === 'filter') this.planner.filters[key.of] = key.pattern;
    this.trigger = key.name === 'filter' ? 'all' : key.name;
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
