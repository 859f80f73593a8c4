/** Ends a child process together with the processes that it has started. */
import { type ChildProcess, spawnSync } from 'node:child_process';
import { join } from 'node:path';

/** Spawn a child with `detached: POSIX` to give it its own process group. Windows has no such groups. */
export const POSIX: boolean = process.platform !== 'win32';

/** The signals that ask a command to stop, on every system. */
export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** By its full path, because Windows would also look in the working directory. */
const TASKKILL = join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'taskkill.exe');

export function isRunning({ pid, exitCode, signalCode }: ChildProcess): boolean {
  return pid !== undefined && exitCode === null && signalCode === null;
}

/** Signals a child that leads a process group, and all that it has spawned. On Windows, any signal kills them. */
export function killGroup(child: ChildProcess, signal: NodeJS.Signals): void {
  if (!POSIX) return killTrees([child]);
  try {
    if (child.pid !== undefined) process.kill(-child.pid, signal);
  } catch {
    // They have all ended already.
  }
}

/** For Windows only. */
export function killTrees(children: readonly ChildProcess[]): void {
  // The id of a process that has exited may belong to another by now.
  const running = children.filter(isRunning);
  if (running.length === 0) return;
  const ids = running.flatMap(({ pid }) => ['/pid', String(pid)]);
  spawnSync(TASKKILL, ['/t', '/f', ...ids], { stdio: 'ignore', windowsHide: true });
  // In case taskkill is missing or not allowed.
  for (const child of running) child.kill('SIGKILL');
}
