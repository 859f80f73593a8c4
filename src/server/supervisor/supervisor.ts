/**
 * The process that the user started. It holds the ports, and runs the app in a new process after each save:
 *
 *   serving → draining → stopping → launching → starting → serving
 *
 * Connections go to the app while it is `serving` or `quitting`, to the error page while it has `failed`, and otherwise wait.
 * `app/restart.ts` has the app's side of a restart. A connection's way to the app is `HeldPorts` → `offer` in this
 * process, and then `HeldSocket` → `Port` → `Gate` in `sockets/`.
 */
import { clearScreen, formatFileList, log } from '../../common/messages';
import { options } from '../../common/options';
import { awaitSaves } from '../../files/saves';
import { Watcher } from '../../files/watcher';
import { type Exit, describeExit } from '../../process/group';
import { handleSignals } from '../../process/signals';
import { answerWithError } from '../error-page/answers';
import { limits } from '../limits';
import type { Message, Report, RunCommand } from '../protocol';
import { type Settings, applySettings, settings, typedRestart } from '../settings';
import { workspaceRoot } from '../workspace';
import { envFilesOf, inheritedEnv, variablesIn } from './env-files';
import { ErrorServer } from './error-server';
import { type Connection, HeldPorts } from './held-ports';
import { ProjectFiles } from './project-files';
import { type AppLauncher, type Ending, Rules } from './rules';
import { type Cause, type Run, describeSilentCrash, mayRestartItself } from './run';
import { Stdin } from './stdin';

type State =
  /** Nothing has run yet. */
  | { name: 'new' }
  /** Waiting for a process. It will read the files as they are then, so a save needs no action. */
  | { name: 'launching' }
  /** The app is running, and has not listened yet. A program that is not a server stays in this state. */
  | { name: 'starting'; run: Run }
  | { name: 'serving'; run: Run }
  /** The app is finishing its requests, and returning its connections. */
  | { name: 'draining'; run: Run; cause: Cause }
  /** The app has had the shutdown signal. */
  | { name: 'stopping'; run: Run; cause: Cause }
  /** The command will end when the app does. */
  | { name: 'quitting'; run: Run }
  /** The app has crashed, or has finished under `--watch`, and the next save starts it again. */
  | { name: 'failed'; last: Run; errorServer: ErrorServer }
  | { name: 'finished'; last: Run };

export class Supervisor {
  private state: State = { name: 'new' };
  private readonly command: RunCommand;
  private readonly rules: Rules;
  private readonly launcher: AppLauncher;
  private readonly stdin: Stdin;
  private readonly watcher = new Watcher(() => this.onSave(), { root: workspaceRoot() });
  private readonly ports = new HeldPorts((connection) => this.offer(connection));
  /** The data that the last process left for the next. */
  private kept = '';
  /** Some run of the app has had `NODE_ENV=production`. One that fails to start may not get as far as setting it. */
  private isProduction = false;
  /** Runs out if the app does not answer a message. */
  private stuckTimer: NodeJS.Timeout | undefined;
  private readonly notices = new Set<string>();

  constructor(command: RunCommand, given: Settings, rules: Rules = new Rules()) {
    applySettings(given);
    this.command = command;
    this.rules = rules;
    this.stdin = new Stdin(() => this.restartByHand());
    this.launcher = rules.createLauncher({
      ...command,
      env: { ...inheritedEnv(), ...command.env },
      preload: [...options.preload, ...settings.preload],
      stdin: this.stdin.isRelayed ? 'pipe' : 'inherit',
      // Each process runs `process/boot.ts`, which calls the `setUp` of `app/start.ts`, and then waits for `child.start`.
      setup: { file: require.resolve('../app/start'), data: settings },
    });
    handleSignals(
      () => this.current?.child,
      (signal, isForGroup) => this.onSignal(signal, isForGroup),
    );
    process.on('exit', () => {
      this.launcher.close();
      this.ports.takeBack();
      this.ports.closeFree();
    });
  }

  /** The run whose process is alive. */
  private get current(): Run | undefined {
    return 'run' in this.state ? this.state.run : undefined;
  }

  /** The run that has crashed or finished, while the command waits for a save. */
  private get ended(): Run | undefined {
    return 'last' in this.state ? this.state.last : undefined;
  }

  /** The current run, unless it has been asked to end. */
  private get active(): Run | undefined {
    return this.state.name === 'starting' || this.state.name === 'serving' ? this.state.run : undefined;
  }

  private get isRestarting(): boolean {
    return this.state.name === 'draining' || this.state.name === 'stopping';
  }

  // A restart, in the order that it happens.

  /** The watcher has seen a file event. A running app is told, and then asks for a `check`, as it does before each request. */
  private onSave(): void {
    const { active, ended } = this;
    if (active) this.send(active, { type: 'saved' }, () => this.checkStuckApp(active));
    else if (ended) this.restartFor(ended.files.takeAllChanges());
  }

  /** Adds the supervisor's changed files to the app's. Returns whether the app must hold its requests for the next process. */
  private restartIfChanged(run: Run, needRestart: string[], reloadable: string[]): boolean {
    if (run === this.active) this.restartFor([...needRestart, ...run.files.takeChanges(reloadable)], needRestart);
    return this.isRestarting;
  }

  /** An app that is stuck can neither check its files nor drain. */
  private checkStuckApp(run: Run): void {
    if (run !== this.active) return;
    const files = this.rules.select(run.files.takeAllChanges());
    if (files.length > 0) this.stop(run, this.beginRestart(describeChange(files), files));
  }

  private restartFor(changed: string[], namedByApp?: string[]): void {
    const files = this.rules.select(changed, namedByApp);
    if (files.length > 0) this.restart(describeChange(files), files);
  }

  /** Does nothing if a restart is under way, or the command is about to end. */
  restart(reason: string, files: readonly string[] = []): void {
    if (this.active) this.drain(this.active, this.beginRestart(reason, files));
    else if (this.ended || this.state.name === 'new') void this.start(this.beginRestart(reason, files));
  }

  /** What every restart begins with. */
  private beginRestart(text: string, files: readonly string[]): Cause {
    this.launcher.pauseStandby();
    if (settings.clear) clearScreen();
    this.rules.onRestart?.(files);
    return { text, files, at: performance.now() };
  }

  private drain(run: Run, cause: Cause): void {
    if (mayRestartItself(run, cause)) {
      this.logOnce(`${cause.text} again. If native code, a thread or a child writes it, leave it out with --ignore.`);
    }
    this.clearStuckTimer();
    this.send(run, { type: 'drain' }, () => this.onDrained(run));
    this.state = { name: 'draining', run, cause };
    // The app has its own limits for requests and unload hooks, but it may get stuck in one of them.
    setTimeout(() => this.onDrained(run), limits.drain + 2 * limits.shutdown).unref();
  }

  private onDrained(run: Run): void {
    if (this.state.name === 'draining' && this.state.run === run) this.stop(run, this.state.cause);
  }

  private stop(run: Run, cause: Cause): void {
    this.state = { name: 'stopping', run, cause };
    this.rules.stop(run);
  }

  private async onExit(run: Run, exit: Exit): Promise<void> {
    await this.rules.waitForChildren(run, this.state.name === 'stopping');
    this.clearStuckTimer();
    const { state } = this;
    const ending = this.endingOf(run, exit);
    // As under plain `node`, the children of a program that has finished may go on.
    if (ending === 'finished' && !settings.watch) return this.rules.quit(exit);
    this.rules.onEnd(run, exit, ending);
    if (ending === 'quit') return this.rules.quit(exit);
    this.ports.takeBack();
    this.stdin.connect(null);
    if (ending !== 'restart') return this.waitForSave(run, exit, ending === 'crashed');
    const cause = 'cause' in state ? state.cause : this.beginRestart(`the app ended (${describeExit(exit)})`, []);
    await this.start(cause);
  }

  private endingOf(run: Run, exit: Exit): Ending {
    if (this.state.name === 'quitting') return 'quit';
    if (this.isRestarting) return 'restart';
    const action = this.rules.actionAfterExit(run, exit);
    if (action) return action;
    // After a restart, a server must listen again, and any other program must end well.
    const isRestartedApp = this.state.name === 'starting' && run.cause !== undefined;
    const failedToStart = isRestartedApp && (this.ports.isAnyOpen || exit.status !== 0);
    const hasCrashed = run.crash !== undefined || exit.signal !== null || failedToStart;
    // After a reload in place, only a new process can show whether the fault is in the edit.
    if (run.reload === 'running' || (run.reload === 'finished' && hasCrashed)) return 'restart';
    return hasCrashed ? 'crashed' : 'finished';
  }

  /** Runs the app in a new process. The first run has no `cause`. */
  async start(cause?: Cause): Promise<void> {
    (this.current ?? this.ended)?.files.close();
    if (this.state.name === 'failed') this.state.errorServer.close();
    this.state = { name: 'launching' };
    this.ports.takeBack();
    await awaitSaves(cause?.files ?? []);
    // These are stamped first, so that a save while Node reads one of them is not missed.
    const files = new ProjectFiles(this.command, this.watcher);
    const run: Run = { child: await this.launcher.take(), files, cause, startedAt: performance.now() };
    this.state = { name: 'starting', run };
    run.child.onReport((report) => this.onReport(run, report));
    void run.child.exited.then((exit) => this.onExit(run, exit));
    this.stdin.resetTerminal();
    this.rules.onStart?.(run);
    run.child.start(this.kept);
    this.stdin.connect(run.child.process.stdin);
    if (!cause) return;
    // With no port to wait for, there is no telling when the app is ready.
    if (!this.ports.isAnyOpen) return this.announce(run, 'restarting');
    const slow = `${cause.text}, but the app has not listened after ${limits.slowStart / 1000} s.`;
    this.ifStateLasts(limits.slowStart, () => log(`${slow} Requests wait until it does.`));
  }

  /** The app has listened. */
  private onReady(run: Run): void {
    this.state = { name: 'serving', run };
    // From now on the app has newer data. If it is killed, the old data must not come back.
    this.kept = '';
    if (run.cause) this.announce(run, `restarted in ${Math.round(performance.now() - run.cause.at)} ms`);
    // The next process starts now, in case a save comes soon. It prepares nothing until the app is idle.
    this.ifStateLasts(0, () => this.launcher.ensureStandby());
    this.ifStateLasts(limits.otherPorts, () => this.ports.closeFree());
  }

  // The other events.

  private onReport(run: Run, report: Report): void {
    const { child, files } = run;
    switch (report.type) {
      case 'listen':
        return void this.ports.listen(report).then((held) => child.answer(held));
      case 'accept':
        if (this.state.name === 'starting') this.onReady(run);
        return this.ports.accept(report);
      case 'close':
        this.ports.release(report.id, { keepsPort: report.keepsPort || this.isRestarting });
        return child.answer(null);
      case 'taken':
      case 'closed':
      case 'returned':
        return this.ports.update(report);
      case 'watch':
        return files.addWatched(report.path, report.use);
      case 'uses':
        if (files.addUsed(report.path, report.content)) this.onSave();
        return;
      case 'write':
        return files.recordWrite(report.path, report.isFinished);
      case 'restart-on':
        return files.addGlobs(report.globs);
      case 'spawn':
        run.hasSpawned = true;
        files.addAllSources();
        return child.answer(null);
      case 'check':
        return child.answer(this.restartIfChanged(run, report.needRestart, report.reloadable));
      case 'is-restarting':
        return child.answer(this.isRestarting);
      case 'alive':
        return this.clearStuckTimer();
      case 'restart':
        return this.restart(report.reason);
      case 'reload':
        run.reload = report.isFinished ? 'finished' : 'running';
        return;
      case 'idle':
        if (run === this.active) this.launcher.prepare();
        return;
      case 'drained':
        return this.onDrained(run);
      case 'kept':
        this.kept = report.data;
        return;
      case 'crash':
        run.crash = report.crash;
        return;
      case 'node-env':
        this.isProduction ||= report.value === 'production';
        return;
      case 'notice':
        return this.logOnce(report.text);
      case 'stdin':
        return this.stdin.leaveToApp();
    }
  }

  /** Returns whether something has taken the connection. */
  private offer(connection: Connection): boolean {
    const { state } = this;
    if (state.name === 'failed') return state.errorServer.take(connection);
    const { port, number, handle, replay } = connection;
    if ((state.name !== 'serving' && state.name !== 'quitting') || port.use !== 'accepting') return false;
    state.run.child.send({ type: 'connection', id: port.id, number, replay: replay.toString('base64') }, handle);
    return true;
  }

  private waitForSave(last: Run, exit: Exit, hasCrashed: boolean): void {
    this.stdin.resetTerminal();
    last.files.awaitFix(last.crash?.missing);
    const cause = last.cause && !last.isAnnounced ? `${last.cause.text}; ` : '';
    const say = (outcome: string): void => log(`${cause}the app ${outcome}; waiting for the next save`);
    if (hasCrashed) {
      say(`crashed (${describeExit(exit)})`);
      this.state = { name: 'failed', last, errorServer: this.errorServerFor(last, exit) };
    } else {
      if (exit.status !== 0) say(`ended (${describeExit(exit)})`);
      else if (options.log) say('has finished');
      this.state = { name: 'finished', last };
      this.ports.closeFree();
    }
    this.launcher.prepare();
    // The fix may have been saved while the app was failing.
    this.onSave();
    this.ports.offerWaiting();
  }

  private errorServerFor({ crash }: Run, exit: Exit): ErrorServer {
    const { command, ports } = this;
    const environments = [process.env, command.env, ...envFilesOf(command).map((file) => variablesIn([file]))];
    const isProduction = this.isProduction || environments.some(({ NODE_ENV }) => NODE_ENV === 'production');
    const failure = crash?.failure ?? describeSilentCrash(command, exit);
    return new ErrorServer({
      ports,
      check: () => this.onSave(),
      answer: (request, response) => answerWithError(request, response, failure, isProduction),
    });
  }

  private restartByHand(): void {
    // A child of the app may want a port that the app itself once had.
    if ((this.current ?? this.ended)?.hasSpawned) this.ports.closeFree();
    this.restart(typedRestart());
  }

  private onSignal(signal: NodeJS.Signals, isForGroup: boolean): void {
    const run = this.current;
    const action = this.rules.onSignal(signal, isForGroup, run, this.state.name === 'quitting');
    if (action === 'restart') this.restart(`${signal} was received`);
    else if (action === 'quit' && run) this.state = { name: 'quitting', run };
    else if (action === 'quit') this.rules.quit({ status: null, signal });
  }

  /** Calls `onStuck` unless the app soon reports that it is alive. Further messages do not put that off. */
  private send(run: Run, message: Message, onStuck: () => void): void {
    run.child.send(message);
    const hasJustStarted = this.state.name === 'starting' && performance.now() - run.startedAt < limits.answer;
    const ms = hasJustStarted ? limits.answerAtStart : limits.answer;
    this.stuckTimer ??= setTimeout(() => {
      this.clearStuckTimer();
      onStuck();
    }, ms);
  }

  private clearStuckTimer(): void {
    clearTimeout(this.stuckTimer);
    this.stuckTimer = undefined;
  }

  /** Calls `action` after `ms`, unless the state has changed by then. */
  private ifStateLasts(ms: number, action: () => void): void {
    const { state } = this;
    setTimeout(() => {
      if (this.state === state) action();
    }, ms).unref();
  }

  private logOnce(text: string): void {
    if (!this.notices.has(text)) log(text);
    this.notices.add(text);
  }

  /** Prints the one line for a restart. */
  private announce(run: Run, outcome: string): void {
    if (options.log && !run.isAnnounced) log(`${run.cause?.text}; ${outcome}`);
    run.isAnnounced = true;
  }
}

export function describeChange(files: readonly string[]): string {
  return `${formatFileList([...new Set(files)])} changed`;
}
