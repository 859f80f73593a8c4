/** The signals that the command gets. Its child is in another process group, so the terminal does not reach it. */
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { type Exit, POSIX, type ProcessGroup } from './group';

/** npm forwards Ctrl-C although the terminal has sent it already, so the same signal this soon is not a second one. */
const DUPLICATE_MS = 500;

/** These signals ask a process to stop. Being ended by any other signal is a crash. */
export const STOP_SIGNALS: readonly NodeJS.Signals[] = POSIX
  ? ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2']
  : ['SIGINT', 'SIGTERM', 'SIGHUP'];

/**
 * Calls `onSignal` for each of `STOP_SIGNALS`, and passes Ctrl-Z, `fg` and a change of the terminal's size on to the
 * current child. `isForGroup` says whether plain `node` would have shared the signal with its children: a terminal
 * signals the whole job at Ctrl-C and when it is closed, and on Windows nothing else sends signals.
 */
export function handleSignals(
  current: () => ProcessGroup | undefined,
  onSignal: (signal: NodeJS.Signals, isForGroup: boolean) => void,
): void {
  const terminals = [0, 1, 2].filter(isatty);
  let interruptedAt = -Infinity;
  for (const signal of STOP_SIGNALS) {
    process.on(signal, () => {
      if (signal === 'SIGINT') {
        if (performance.now() - interruptedAt < DUPLICATE_MS) return;
        interruptedAt = performance.now();
      }
      onSignal(signal, !POSIX || signal === 'SIGINT' || (signal === 'SIGHUP' && !terminals.every(isatty)));
    });
  }
  if (!POSIX) return;
  process.on('SIGWINCH', () => current()?.process.kill('SIGWINCH'));
  process.on('SIGCONT', () => current()?.signalGroup('SIGCONT'));
  process.on('SIGTSTP', () => {
    current()?.signalGroup('SIGSTOP');
    process.kill(process.pid, 'SIGSTOP');
  });
}

/** Windows lacks some signals, but there a child's handlers are called without one, so any of these names works. */
export function isSignalName(name: string): name is NodeJS.Signals {
  return Object.hasOwn(constants.signals, name) || name === 'SIGUSR1' || name === 'SIGUSR2';
}

/** Ends the command in the way that its child ended. */
export function exitLike({ status, signal }: Exit): never {
  if (signal && POSIX) process.removeAllListeners(signal).kill(process.pid, signal);
  return process.exit(signal ? 128 + constants.signals[signal] : status);
}
