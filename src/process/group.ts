/** A child process that leads its own process group: it gets each signal only once, and its children end with it. */
import { type ChildProcess, type SpawnOptions, spawn, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { log } from '../common/messages';
import { delay } from '../files/saves';
import { allEnded, groupMembers, processTree, signalEach } from './tree';
import { killWithParent } from './watchdog';

/** Windows has no process groups, and no signals that a process can handle. */
export const POSIX = process.platform !== 'win32';

export interface Exit {
  status: number | null;
  signal: NodeJS.Signals | null;
}

export function describeExit({ status, signal }: Exit): string {
  return signal ?? `exit code ${status}`;
}

export class ProcessGroup {
  /** Resolves when the leader has ended. A program that cannot be started ends with 127, as it does in a shell. */
  exited: Promise<Exit>;
  readonly process: ChildProcess;
  private readonly isLeader: boolean;

  /** With `detached: false` the process stays in our group, and its descendants stand in for a group of its own. */
  constructor(program: string, args: readonly string[], options: SpawnOptions) {
    this.isLeader = POSIX && options.detached !== false;
    const child = (this.process = spawn(program, args, { ...options, detached: this.isLeader }));
    const release = killWithParent(child.pid);
    child.stdin?.on('error', () => {});
    this.exited = new Promise<Exit>((resolve) => {
      child.once('exit', (status, signal) => resolve({ status, signal }));
      child.on('error', (error) => {
        if (child.pid !== undefined) return;
        log(`cannot run ${program}: ${error.message}`);
        resolve({ status: 127, signal: null });
      });
    }).finally(release);
  }

  get isRunning(): boolean {
    return isRunning(this.process);
  }

  /** Signals the process and all that it has spawned. On Windows, any signal kills them. */
  signalGroup(signal: NodeJS.Signals): void {
    if (!POSIX) return killTrees([this.process]);
    if (!this.isLeader) return signalEach(this.isRunning ? processTree(Number(this.process.pid)) : [], signal);
    if (this.process.pid !== undefined) signalEach([-this.process.pid], signal);
  }

  /** Resolves when all the processes of the group have ended, or after `ms`. */
  async groupEnded(ms: number): Promise<void> {
    if (POSIX) await Promise.race([allEnded(new Set(groupMembers(Number(this.process.pid)))), delay(ms)]);
  }

  /** Kills the group unless its leader ends within `ms`. Returns a function that cancels that. */
  killAfter(ms: number, onKill?: () => void): () => void {
    const kill = (): void => {
      if (!this.isRunning) return;
      onKill?.();
      this.signalGroup('SIGKILL');
    };
    // Node takes any longer delay for 1 ms.
    const timer = setTimeout(kill, Math.min(ms, 2 ** 31 - 1)).unref();
    return () => clearTimeout(timer);
  }
}

export function isRunning({ pid, exitCode, signalCode }: ChildProcess): boolean {
  return pid !== undefined && exitCode === null && signalCode === null;
}

/** For Windows only. */
export function killTrees(children: readonly ChildProcess[]): void {
  // The id of a process that has exited may belong to another by now.
  const running = children.filter(isRunning);
  if (running.length === 0) return;
  // By its full path, because Windows would also look in the working directory.
  const taskkill = join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'taskkill.exe');
  const ids = running.flatMap(({ pid }) => ['/pid', String(pid)]);
  spawnSync(taskkill, ['/t', '/f', ...ids], { stdio: 'ignore', windowsHide: true });
  // In case taskkill is missing or not allowed.
  for (const child of running) child.kill('SIGKILL');
}
