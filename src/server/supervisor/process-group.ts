/** A child process that leads its own process group, so that its children can be stopped with it. */
import type { ChildProcess } from 'node:child_process';
import { log } from '../../common/messages';
import { killGroup } from '../process-tree';

/** How long the app's shutdown handlers get at a restart. */
export const SHUTDOWN_MS = 5000;

export interface Exit {
  status: number | null;
  signal: NodeJS.Signals | null;
}

export function describeExit({ status, signal }: Exit): string {
  return signal ?? `exit code ${status}`;
}

export class ProcessGroup {
  hasExited = false;
  protected readonly process: ChildProcess;
  private deadline: NodeJS.Timeout | undefined;

  constructor(child: ChildProcess) {
    this.process = child;
    child.once('exit', () => {
      this.hasExited = true;
      clearTimeout(this.deadline);
    });
  }

  signal(signal: NodeJS.Signals): void {
    this.process.kill(signal);
  }

  /** Signals the process and all that it has spawned. On Windows, any signal kills them. */
  signalGroup(signal: NodeJS.Signals): void {
    killGroup(this.process, signal);
  }

  /** Asks the group to shut down, and kills it if that takes too long. */
  stop(signal: NodeJS.Signals): void {
    this.askToStop(signal);
    this.killAfter(SHUTDOWN_MS, () =>
      log(`the app was still running ${SHUTDOWN_MS / 1000} s after ${signal}, and was killed`),
    );
  }

  /** Only the first call counts. */
  killAfter(ms: number, onKill?: () => void): void {
    if (this.hasExited) return;
    this.deadline ??= setTimeout(() => {
      onKill?.();
      this.signalGroup('SIGKILL');
    }, ms);
  }

  protected askToStop(signal: NodeJS.Signals): void {
    this.signalGroup(signal);
  }
}
