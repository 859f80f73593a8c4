/** One run of the app: its process, and what that has reported. */
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../common/errors';
import { readManifest } from '../../common/json';
import { displayPath } from '../../common/messages';
import { envFilesIn } from '../../common/node-flags';
import { nearestPackageJson } from '../../common/options';
import type { Child } from '../../process/child';
import { type Exit, type ProcessGroup, describeExit } from '../../process/group';
import { limits } from '../limits';
import type { Crash, Failure, Message, Report, RunCommand } from '../protocol';
import type { ProjectFiles } from './project-files';

/** A Node process, or under `relmod nodemon` a shell. */
export type AppProcess = ProcessGroup & Pick<Child<Report, Message>, 'onReport' | 'start' | 'answer' | 'send'>;

export class Run {
  readonly child: AppProcess;
  readonly files: ProjectFiles;
  /** Why it was started, and when that was noticed. The first run has none. */
  readonly cause: Cause | undefined;
  /** The line about the restart has been printed. */
  isAnnounced = false;
  hasListened = false;
  crash: Crash | undefined;
  /** It has started a process or a thread. */
  hasSpawned = false;
  /** Under `--in-place`: whether the entry is running again, or ever has. */
  reload: 'never' | 'running' | 'finished' = 'never';
  /** When the command last passed a SIGHUP on. An app that exits soon afterwards has obeyed it. */
  hungUpAt = -Infinity;
  private readonly startedAt = performance.now();
  private stuckTimer: NodeJS.Timeout | undefined;

  constructor(child: AppProcess, files: ProjectFiles, cause: Cause | undefined) {
    this.child = child;
    this.files = files;
    this.cause = cause;
  }

  /** Sends `message`, and calls `onStuck` unless the app soon reports that it is alive. */
  send(message: Message, onStuck: () => void): void {
    this.child.send(message);
    // Further saves must not put the time limit off.
    if (this.stuckTimer) return;
    const isStarting = !this.hasListened && performance.now() - this.startedAt < limits.answer;
    const ms = isStarting ? limits.answerAtStart : limits.answer;
    this.stuckTimer = setTimeout(() => {
      this.stopWaiting();
      onStuck();
    }, ms);
  }

  /** Cancels the last `send`'s call of `onStuck`. */
  stopWaiting(): void {
    clearTimeout(this.stuckTimer);
    this.stuckTimer = undefined;
  }
}

/** The reason for a restart. */
export interface Cause {
  /** As in `a.js changed`. */
  text: string;
  files: readonly string[];
  at: number;
}

/** For a process that has failed without reporting an error. */
export function describeSilentCrash(command: RunCommand, exit: Exit): Failure {
  const message =
    findStartProblem(command) ?? `The app ended (${describeExit(exit)}). See the terminal for its output.`;
  return { name: 'Error', message, excerpt: [], frames: [] };
}

/** Looks for a file that makes Node itself complain, before any of relmod's code runs in the new process. */
function findStartProblem({ flags, cwd }: RunCommand): string | undefined {
  const missing = envFilesIn(flags, cwd).find((file) => !existsSync(file));
  if (missing && flags.some((flag) => /^--env-file($|=)/.test(flag)))
    return `The env file ${displayPath(missing)} does not exist. Create it, or leave out --env-file.`;
  const manifest = nearestPackageJson(cwd);
  try {
    if (manifest) readManifest(dirname(manifest));
  } catch (error) {
    return messageOf(error);
  }
  return undefined;
}
