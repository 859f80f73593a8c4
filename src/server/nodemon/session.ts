/** One run of `relmod nodemon`: passes the watched saves to the app, and turns what happens into nodemon's events. */
import { constants } from 'node:os';
import { log } from '../../common/messages';
import type { AppliedSaves } from '../protocol';
import type { ControlledApp, Controller, Ending } from '../supervisor/controller';
import type { Exit } from '../supervisor/process-group';
import { exitLike } from '../supervisor/signals';
import { Supervisor } from '../supervisor/supervisor';
import type { Plan } from './plan';
import { ShellRunner } from './shell-runner';
import { NodemonSignals } from './signals';
import { Watcher } from './watcher';

export class Session implements Controller {
  readonly watcher: Watcher;
  private readonly plan: Plan;
  private readonly app: ControlledApp;
  private readonly signals: NodemonSignals;
  /** Saves that the app has been told of, and has not applied yet. */
  private readonly pending = new Set<string>();
  /** False while the app is broken, even if its process is still there to show the error page. */
  private isRunning = false;
  /** Whether the next start needs no `restart` event, because it has had one or is the first. */
  private isAnnounced: boolean;

  constructor(plan: Plan) {
    this.plan = plan;
    this.isAnnounced = !plan.onChangeOnly;
    this.watcher = new Watcher(plan.rules, plan.timing, (files) => {
      for (const file of files) this.pending.add(file);
      this.app.applySaves(files);
    });
    this.app = plan.node ? new Supervisor(plan.node, this) : new ShellRunner(plan.shell, this);
    this.signals = new NodemonSignals(
      {
        current: () => this.app.current,
        restart: (reason) => this.app.restart(reason),
        quit: (status) => this.quit(status),
      },
      plan.shell.settings.signal,
    );
  }

  get isQuitting(): boolean {
    return this.signals.quitStatus !== undefined;
  }

  start(): void {
    if (!this.plan.onChangeOnly) this.app.start();
  }

  onStart(): void {
    this.announceRestart();
    // The new process will read the files as they are now.
    this.watcher.take();
    this.pending.clear();
    this.emitStart();
  }

  onStopForRestart(): void {
    this.announceRestart();
  }

  /** For those who listen to the events, a reload in place is a restart. */
  onApplied({ reloaded, ignored, isBroken, isEnding }: AppliedSaves): void {
    const files = new Set([...reloaded, ...ignored]);
    if (isEnding) this.watcher.take((file) => files.has(file));
    for (const file of files) this.pending.delete(file);
    if (reloaded.length === 0) return;
    this.plan.events.emit('restart', reloaded);
    this.emitEnd('exit');
    this.emitStart();
    if (isBroken) this.onCrash();
  }

  onExit(exit: Exit, { wasRestarting, crashed }: Ending): void {
    if (this.signals.quitStatus !== undefined) return this.quit(this.signals.quitStatus);
    if (wasRestarting && !crashed) return this.emitEnd('exit');
    const { signal } = this.plan.shell.settings;
    if (this.pending.size > 0) {
      this.emitEnd('exit');
      setImmediate(() => this.pending.size > 0 && this.app.applySaves([...this.pending]));
    } else if (exit.signal === signal && !wasRestarting) {
      // An app can ask for a restart by sending itself the signal.
      this.emitEnd('exit');
      this.isAnnounced = true;
      setImmediate(() => this.app.restart(`the app was stopped with ${signal}`));
    } else if (crashed) this.onCrash();
    else this.emitEnd('exit');
  }

  private onCrash(): void {
    this.emitEnd('crash');
    if (!this.plan.exitOnCrash) return;
    log('the app crashed; stopping because of --exitcrash');
    process.exit(1);
  }

  private announceRestart(): void {
    if (this.isAnnounced) return;
    this.isAnnounced = true;
    for (const file of this.watcher.take()) this.pending.add(file);
    this.plan.events.emit('restart', [...this.pending]);
  }

  private emitStart(): void {
    this.isAnnounced = false;
    this.isRunning = true;
    this.plan.events.emit('start');
  }

  private emitEnd(event: 'exit' | 'crash'): void {
    if (this.isRunning) this.plan.events.emit(event);
    this.isRunning = false;
  }

  private quit(status: number): void {
    this.plan.events.emit('quit');
    // Node aborts if it exits normally after its terminal has been closed.
    exitLike({ status, signal: status === 128 + constants.signals.SIGHUP ? 'SIGHUP' : null });
  }
}
