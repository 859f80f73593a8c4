/** Treats the command's signals as nodemon does: one restarts the app, and the others end it. */
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { POSIX } from '../process-tree';
import type { ProcessGroup } from '../supervisor/process-group';
import { DUPLICATE_SIGINT_MS, HANDLED_SIGNALS, forwardJobControl, quitApp } from '../supervisor/signals';

export interface SignalTarget {
  /** The app's process, if it is running. */
  current(): ProcessGroup | undefined;
  restart(reason: string): void;
  quit(status: number): void;
}

export class NodemonSignals {
  /** Set once the command should end with the app: its exit code. */
  quitStatus: number | undefined;
  private quitRequestedAt = NaN;
  private readonly target: SignalTarget;

  /** `appSignal` is the one that the app gets at a restart. */
  constructor(target: SignalTarget, appSignal: NodeJS.Signals) {
    this.target = target;
    const restartSignal = appSignal === 'SIGUSR2' ? 'SIGHUP' : 'SIGUSR2';
    const terminals = [0, 1, 2].filter(isatty);
    for (const signal of HANDLED_SIGNALS) {
      process.on(signal, () => {
        // A terminal that is closed sends SIGHUP too.
        if (POSIX && signal === restartSignal && terminals.every(isatty)) target.restart(`${signal} was received`);
        else this.quit(signal);
      });
    }
    forwardJobControl(() => target.current());
  }

  private quit(signal: NodeJS.Signals): void {
    const since = performance.now() - this.quitRequestedAt;
    if (since < DUPLICATE_SIGINT_MS) return;
    this.quitRequestedAt = performance.now();
    this.quitStatus ??= 128 + constants.signals[signal];
    const app = this.target.current();
    if (!app) return this.target.quit(this.quitStatus);
    quitApp(app, signal, since);
  }
}
