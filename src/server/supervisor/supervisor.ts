/** The process that the user started. It runs the app in a child process, so that it can restart it. */
import { formatFileList, log } from '../../common/messages';
import { envFilesIn } from '../env-files';
import {
  type Crash,
  type FileContents,
  type Report,
  type RunCommand,
  type SupervisorMessage,
  TYPED_RESTART,
} from '../protocol';
import { clearTerminal } from '../saves/clear';
import { Child } from './child';
import type { ControlledApp, Controller } from './controller';
import { HeldSockets } from './held-sockets';
import { Input } from './input';
import { type Exit, describeExit } from './process-group';
import { Signals, exitLike, isStopSignal } from './signals';
import { StandbyKeeper } from './standby-keeper';
import { findStartProblem } from './start-problem';
import { SaveWatcher, withAllSources } from './wait-for-save';

/** An app that has not reacted to `rs` or a save by then is taken to be stuck in a loop. */
const REACTION_MS = 2000;

/** The process that has the ports now, and what it has reported. */
interface Active {
  child: Child;
  /** `standby` was started ahead of time, and may turn out to be out of date. `new` was started when it was needed. */
  kind: 'first' | 'standby' | 'new' | 'error-page';
  /** The message that sets the process to work, until it has been sent. */
  pendingStart?: SupervisorMessage;
  hasListened?: boolean;
  isDraining?: boolean;
  /** Set while the entry runs again: the time after which it is taken to be stuck. */
  runDeadline?: number;
  /** Restarts the app if it does not answer `saved`. */
  answerTimer?: NodeJS.Timeout;
  isRestarting?: boolean;
  ending?: Extract<Report, { type: 'ending' }>;
}

export class Supervisor implements ControlledApp {
  private readonly command: RunCommand;
  private readonly sockets = new HeldSockets();
  private readonly standby: StandbyKeeper;
  private readonly controller: Controller | undefined;
  /** A controller takes the signals itself. */
  private readonly signals: Signals | undefined;
  private readonly input: Input;
  private active: Active | undefined;
  /** What the last process left for the next. See `app/carry-over.ts`. */
  private state: Record<string, unknown> = {};
  /** Cancels the wait for a save, if there is one. */
  private stopWaiting: (() => void) | undefined;

  constructor(command: RunCommand, controller?: Controller) {
    this.controller = controller;
    this.command = command;
    this.standby = new StandbyKeeper(command);
    this.signals = controller ? undefined : new Signals(() => this.current);
    this.input = new Input(command.settings, () => this.restart(TYPED_RESTART));
  }

  get current(): Child | undefined {
    return this.active?.kind === 'error-page' ? undefined : this.active?.child;
  }

  /** Runs the app in a new process, with no sockets or state from an earlier one. */
  start(): void {
    this.sockets.closeAll();
    this.controller?.onStart();
    this.activate({ kind: 'first', child: new Child(this.command, { role: 'app', settings: this.command.settings }) });
  }

  /** Restarts the app, or starts it if it is not running. */
  restart(reason: string): void {
    const { active } = this;
    if (!active) {
      this.logRestart(undefined, reason);
      return this.startAgain();
    }
    if (active.pendingStart) return this.stopForRestart(active, reason);
    void active.child.send({ type: 'restart', reason });
    setTimeout(() => this.active === active && !active.isDraining && this.stopForRestart(active, reason), REACTION_MS);
  }

  applySaves(files: string[]): void {
    const { active } = this;
    const reason = `${formatFileList(files)} changed`;
    if (!active || active.kind === 'error-page') return this.restart(reason);
    // A process that has not started yet will read the files as they are.
    if (active.pendingStart || active.isRestarting) return;
    void active.child.send({ type: 'saved', files });
    const restartIfStuck = (): void => {
      if (this.active !== active || active.isDraining) return;
      if (performance.now() < (active.runDeadline ?? 0)) active.answerTimer?.refresh();
      else this.stopForRestart(active, `${reason}, and the app is busy or paused`);
    };
    active.answerTimer ??= setTimeout(restartIfStuck, REACTION_MS);
  }

  private startAgain(): void {
    this.stopWaiting?.();
    if (!this.standby.canDeferEntry) return this.start();
    const ready = this.standby.take();
    const pendingStart = { type: 'start', state: this.state } as const;
    this.activate({ kind: ready ? 'standby' : 'new', child: ready ?? this.standby.spawn(), pendingStart });
  }

  private activate(active: Active): void {
    const { child } = (this.active = active);
    child.listener = {
      onReport: (report) => this.onReport(active, report),
      onSocketMessage: (message, handle) => this.sockets.receive(child, message, handle),
      onExit: (exit) => this.onExit(active, exit),
    };
    this.input.connect(active.kind === 'error-page' ? null : child.stdin);
    if (active.pendingStart) void child.send({ type: 'prepare' });
  }

  private onReport(active: Active, report: Report): void {
    switch (report.type) {
      case 'ready':
        return this.setToWork(active);
      case 'unusable':
      case 'outdated':
        active.kind = 'standby';
        return void this.standby.learn(report);
      case 'packages':
        active.hasListened = true;
        this.standby.remember(report.entries);
        return this.standby.fill();
      case 'draining':
        return void (active.isDraining = true);
      case 'restart':
        return this.stopForRestart(active, report.reason);
      case 'stdin':
        return this.input.pause();
      case 'ending':
        active.ending = report;
        this.state = report.state;
        return this.standby.remember(report.entries, { add: true });
      case 'running':
        active.runDeadline = performance.now() + report.limitMs;
        return this.watchForEndlessLoop(active, report.files, report.limitMs);
      case 'ran':
        active.runDeadline = undefined;
        active.answerTimer?.refresh();
        return this.stopWaiting?.();
      case 'applying':
        clearTimeout(active.answerTimer);
        return void (active.answerTimer = undefined);
      case 'applied':
        return this.controller?.onApplied(report);
    }
  }

  private setToWork(active: Active): void {
    if (!active.pendingStart || active.isRestarting) return;
    if (active.kind !== 'error-page') this.controller?.onStart();
    this.sockets.sendTo(active.child);
    void active.child.send(active.pendingStart);
    // If the app is killed before it can report its state, the old state must not come back.
    if (active.kind !== 'error-page') this.state = {};
    active.pendingStart = undefined;
  }

  /** An app that is stuck in a loop cannot notice a save, so the supervisor watches. It waits, as the app may be slow. */
  private watchForEndlessLoop(active: Active, seen: FileContents, limitMs: number): void {
    const timer = setTimeout(() => {
      this.waitForSave(seen, undefined, (cause) => this.stopForRestart(active, cause));
      log(`the app's code has not returned after ${Math.round(limitMs / 1000)} s; a save will restart it`);
    }, limitMs);
    this.stopWaiting = () => clearTimeout(timer);
  }

  /** Returns the contents that it compares the files with. */
  private waitForSave(seen: FileContents, crash: Crash | undefined, then: (cause: string) => void): FileContents {
    const { settings, flags } = this.command;
    const files = withAllSources(settings, seen, envFilesIn(flags));
    if (this.controller) return files;
    const watcher = new SaveWatcher(settings, files, crash?.missing).poll(then);
    this.stopWaiting = () => watcher.stop();
    return files;
  }

  private stopForRestart(active: Active, reason: string): void {
    if (active.isRestarting || (this.controller ?? this.signals)?.isQuitting) return;
    active.isRestarting = true;
    const { child } = active;
    this.logRestart(active, reason);
    if (active.kind === 'error-page' || active.pendingStart) return child.signalGroup('SIGKILL');
    if (!active.ending?.crash) this.controller?.onStopForRestart();
    child.stop(this.command.settings.signal);
    this.standby.checkAhead();
  }

  private logRestart(active: Active | undefined, reason: string): void {
    if (active && active.kind !== 'error-page') {
      if (!active.ending?.crash) log(`${reason}; restarting`);
      return;
    }
    clearTerminal(this.command.settings);
    if (!this.command.settings.quiet) log(`${reason}; starting again`);
  }

  private onExit(active: Active, exit: Exit): void {
    this.active = undefined;
    const { isRestarting = false, kind } = active;
    const { signals, controller } = this;
    const isStopped =
      signals &&
      (signals.isQuitting || signals.isHangUp(exit, isRestarting) || (isStopSignal(exit.signal) && !isRestarting));
    const crash = active.ending?.crash ?? (isRestarting ? undefined : this.unreportedCrash(active, exit));
    // As under plain `node`, the children of a program that has finished may go on.
    if (!isStopped && !isRestarting && !crash && !this.command.settings.watch) return exitLike(exit);
    active.child.signalGroup('SIGKILL');
    if (isStopped) return exitLike(exit);
    const isReplaced = (isRestarting && !crash) || (kind === 'standby' && active.pendingStart !== undefined);
    if (kind !== 'error-page')
      controller?.onExit(exit, {
        wasRestarting: isRestarting || isReplaced,
        crashed: !isReplaced && (!!crash || exit.status !== 0),
      });
    // If the error page's process fails, the wait for a save goes on without it.
    if (kind === 'error-page' && !isRestarting) return;
    this.stopWaiting?.();
    if (isReplaced) this.startAgain();
    else this.waitAfterExit(active, exit, crash);
  }

  /** A fatal signal is a crash. So is a failure to start again, as when Node rejects package.json or an env file. */
  private unreportedCrash({ kind, pendingStart, hasListened }: Active, exit: Exit): Crash | undefined {
    const failedToStart = kind !== 'first' && exit.status !== 0 && !hasListened && !this.sockets.hasListeners;
    if (!exit.signal && !pendingStart && !failedToStart && kind !== 'error-page') return undefined;
    const problem = pendingStart && findStartProblem(this.command);
    const title = problem ?? `The app crashed (${describeExit(exit)}). See the terminal for its output.`;
    return { failure: { title, place: undefined, excerpt: [], frames: [] } };
  }

  private waitAfterExit({ ending, isRestarting }: Active, exit: Exit, crash: Crash | undefined): void {
    const files = this.waitForSave(ending?.files ?? [], crash, (cause) => this.restart(cause));
    if (!crash) this.sockets.closeAll();
    if (crash && this.sockets.hasListeners) this.showErrorPage(crash, files);
    else this.input.connect(null);
    this.standby.fill();
    // An app that asked to be stopped after a failed start has said so itself.
    if (isRestarting) return;
    if (crash || exit.status !== 0)
      log(`the app ${crash ? 'crashed' : 'ended'} (${describeExit(exit)}); waiting for the next save`);
    else if (!this.command.settings.quiet) log('the app has finished; waiting for the next save');
  }

  private showErrorPage(crash: Crash, files: FileContents): void {
    const { settings } = this.command;
    const env = { ...this.command.env, NODE_OPTIONS: '', ...(crash.nodeEnv && { NODE_ENV: crash.nodeEnv }) };
    const child = new Child({ ...this.command, env }, { role: 'error-page', settings });
    this.activate({ kind: 'error-page', child, pendingStart: { type: 'show', crash, files } });
  }
}
