/** Passes the command's signals on to the app, which is in another process group. */
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { POSIX, STOP_SIGNALS } from '../process-tree';
import type { Exit, ProcessGroup } from './process-group';

/** How long the app gets to end by itself after Ctrl-C. */
const QUIT_GRACE_MS = 5000;
/** npm forwards Ctrl-C although the terminal has sent it already, so ignore a second one that comes this soon. */
export const DUPLICATE_SIGINT_MS = 500;
/** These signals ask a process to stop. Being ended by any other signal is a crash. */
export const HANDLED_SIGNALS: readonly NodeJS.Signals[] = POSIX
  ? [...STOP_SIGNALS, 'SIGQUIT', 'SIGUSR2']
  : STOP_SIGNALS;

export class Signals {
  private readonly current: () => ProcessGroup | undefined;
  private readonly terminals = [0, 1, 2].filter(isatty);
  private quitRequestedAt: number | undefined;
  private hungUpAt = -Infinity;

  /** `current` returns the app's process, if it is running. */
  constructor(current: () => ProcessGroup | undefined) {
    this.current = current;
    for (const signal of HANDLED_SIGNALS) process.on(signal, () => this.forward(signal));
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
    // A terminal signals the whole job, at Ctrl-C and when it is closed. On Windows, nothing else sends signals.
    const isForGroup = !POSIX || signal === 'SIGINT' || (signal === 'SIGHUP' && !this.terminals.every(isatty));
    if (signal === 'SIGHUP') this.hungUpAt = performance.now();
    if (isForGroup || signal === 'SIGTERM') this.quitRequestedAt ??= performance.now();
    if (!isForGroup) return app.signal(signal);
    if (since < DUPLICATE_SIGINT_MS) return;
    quitApp(app, signal, since);
  }
}

/** Passes on Ctrl-C or the like, and kills the app at a second one. `sinceLast` is in ms, and `NaN` for the first. */
export function quitApp(app: ProcessGroup, signal: NodeJS.Signals, sinceLast: number): void {
  // On Windows the console has told the app already, and a signal from us would end it outright.
  if (POSIX) app.signalGroup(Number.isNaN(sinceLast) ? signal : 'SIGKILL');
  app.killAfter(QUIT_GRACE_MS);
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

/** Windows lacks some signals, but there the app's handlers are called without one, so any of these names works. */
export function isSignalName(name: string): name is NodeJS.Signals {
  return Object.hasOwn(constants.signals, name) || name === 'SIGUSR1' || name === 'SIGUSR2';
}

export function isStopSignal(signal: NodeJS.Signals | null): boolean {
  return signal !== null && HANDLED_SIGNALS.includes(signal);
}

/** Ends the command in the way that the app ended. */
export function exitLike({ status, signal }: Exit): void {
  if (signal && POSIX) process.removeAllListeners(signal).kill(process.pid, signal);
  process.exit(signal ? 128 + constants.signals[signal] : status);
}
