/** One run of the app: its process, and what that has reported. */
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../common/errors';
import { readManifest } from '../../common/json';
import { displayPath } from '../../common/messages';
import { envFilesIn } from '../../common/node-flags';
import { nearestPackageJson } from '../../common/options';
import { CODE_FILE } from '../../common/paths';
import type { Child } from '../../process/child';
import { type Exit, type ProcessGroup, describeExit } from '../../process/group';
import { STOP_SIGNALS } from '../../process/signals';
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
  /** When the command last passed a SIGHUP on. Some apps only read their settings again, and go on. */
  hungUpAt = -Infinity;
  private readonly startedAt = performance.now();
  private silence: NodeJS.Timeout | undefined;

  constructor(child: AppProcess, files: ProjectFiles, cause: Cause | undefined) {
    this.child = child;
    this.files = files;
    this.cause = cause;
  }

  /** Sends `message`, and calls `onSilence` unless the app soon shows that it is alive. */
  send(message: Message, { onSilence }: { onSilence(): void }): void {
    if (message.type === 'drain') this.stopWaiting();
    this.child.send(message);
    const isStarting = !this.hasListened && performance.now() - this.startedAt < limits.answer;
    const ms = isStarting ? limits.answerAtStart : limits.answer;
    this.silence ??= setTimeout(() => {
      this.stopWaiting();
      onSilence();
    }, ms);
  }

  stopWaiting(): void {
    clearTimeout(this.silence);
    this.silence = undefined;
  }

  /** Whether the same data file has caused two restarts in a row, which a write that relmod cannot see would explain. */
  mayRestartItself({ text, files }: Cause): boolean {
    const isSuspect = this.hasSpawned || performance.now() - this.startedAt < limits.ownWrite;
    return isSuspect && text === this.cause?.text && files.some((file) => !CODE_FILE.test(file));
  }

  /** Whether someone has asked the app to stop, as against it stopping by itself. */
  wasStopped({ signal }: Exit): boolean {
    return (signal !== null && STOP_SIGNALS.includes(signal)) || performance.now() - this.hungUpAt < limits.shutdown;
  }
}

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
