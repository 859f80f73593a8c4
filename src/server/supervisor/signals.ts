/** Passes the command's signals on to the app, which is in another process group. */
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { type Exit, POSIX, type ProcessGroup } from './process-group';

/** How long the app gets to end by itself after Ctrl-C. */
export const QUIT_GRACE_MS = 5000;
/** npm forwards Ctrl-C although the terminal has sent it already, so ignore a second one that comes this soon. */
export const DUPLICATE_SIGINT_MS = 500;
/** These signals ask a process to stop. Being ended by any other signal is a crash. */
const STOP_SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];

export class Signals {
  private readonly current: () => ProcessGroup | undefined;
  private readonly terminals = [0, 1, 2].filter(isatty);
  private quitRequestedAt: number | undefined;
  private hungUpAt = -Infinity;

  /** `current` returns the app's process, if it is running. */
  constructor(current: () => ProcessGroup | undefined) {
    this.current = current;
    for (const signal of POSIX ? STOP_SIGNALS : STOP_SIGNALS.slice(0, 3))
      process.on(signal, () => this.forward(signal));
    forwardJobControl(current);
  }

  /** Whether the command should end when the app does. */
  get isQuitting(): boolean {
    return this.quitRequestedAt !== undefined;
  }

  /** Whether `exit` is the app's answer to a SIGHUP. Some apps only read their settings again, and go on. */
  isHangUp({ signal }: Exit, wasRestarting: boolean): boolean {
    return performance.now() - this.hungUpAt < QUIT_GRACE_MS && (!wasRestarting || signal === 'SIGHUP');
  }

  private forward(signal: NodeJS.Signals): void {
    const app = this.current();
    if (!app) return exitLike({ status: null, signal });
    const since = performance.now() - (this.quitRequestedAt ?? NaN);
    // A terminal signals the whole job, at Ctrl-C and when it is closed.
    const isForGroup = signal === 'SIGINT' || (signal === 'SIGHUP' && !this.terminals.every(isatty));
    if (signal === 'SIGHUP') this.hungUpAt = performance.now();
    if (isForGroup || signal === 'SIGTERM') this.quitRequestedAt ??= performance.now();
    if (!isForGroup) return app.signal(signal);
    if (since < DUPLICATE_SIGINT_MS) return;
    // On Windows the console has told the app already, and a signal from us would end it outright.
    if (POSIX) app.signalGroup(since >= DUPLICATE_SIGINT_MS ? 'SIGKILL' : signal);
    app.killAfter(QUIT_GRACE_MS);
  }
}

/** Passes on Ctrl-Z, `fg` and a change of the terminal's size. */
export function forwardJobControl(current: () => ProcessGroup | undefined): void {
  if (!POSIX) return;
  process.on('SIGWINCH', () => current()?.signal('SIGWINCH'));
  process.on('SIGCONT', () => current()?.signalGroup('SIGCONT'));
  process.on('SIGTSTP', () => {
    current()?.signalGroup('SIGSTOP');
    process.kill(process.pid, 'SIGSTOP');
  });
}

export function isStopSignal(signal: NodeJS.Signals | null): boolean {
  return signal !== null && STOP_SIGNALS.includes(signal);
}

/** Ends the command in the way that the app ended. */
export function exitLike({ status, signal }: Exit): void {
  if (signal) process.removeAllListeners(signal).kill(process.pid, signal);
  process.exit(signal ? 128 + constants.signals[signal] : status);
}
