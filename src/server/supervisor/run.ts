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
import { limits } from '../limits';
import type { Crash, Failure, Message, Report, RunCommand } from '../protocol';
import type { ProjectFiles } from './project-files';

/** A Node process, or under `relmod nodemon` a shell. */
export type AppProcess = ProcessGroup & Pick<Child<Report, Message>, 'onReport' | 'start' | 'answer' | 'send'>;

export interface Run {
  readonly child: AppProcess;
  readonly files: ProjectFiles;
  /** The first run has none. */
  readonly cause: Cause | undefined;
  readonly startedAt: number;
  /** The line about the restart has been printed. */
  isAnnounced?: boolean;
  crash?: Crash;
  /** It has started a process or a thread. */
  hasSpawned?: boolean;
  /** Set once the entry has begun to run again, under `--in-place`. */
  reload?: 'running' | 'finished';
  /** When the command last passed a SIGHUP on. An app that exits soon afterwards has obeyed it. */
  hungUpAt?: number;
}

/** The reason for a restart. */
export interface Cause {
  /** As in `a.js changed`. */
  text: string;
  files: readonly string[];
  at: number;
}

/** Whether the app may be restarting itself: a data file has caused two restarts in a row, and the app may have written it. */
export function mayRestartItself(run: Run, { text, files, at }: Cause): boolean {
  // relmod does not see the writes of a child process or a thread, nor those of native code as the app starts.
  const mayHaveWritten = run.hasSpawned === true || at - run.startedAt < limits.ownWrite;
  return mayHaveWritten && text === run.cause?.text && files.some((file) => !CODE_FILE.test(file));
}

/** For a process that has failed without reporting an error. */
export function describeSilentCrash(command: RunCommand, exit: Exit): Failure {
  const message =
    findStartProblem(command) ?? `The app ended (${describeExit(exit)}). See the terminal for its output.`;
  return { name: 'Error', message, excerpt: [], frames: [] };
}

/** Looks for a file that makes Node itself complain, before any of relmod's code runs in the new process. */
function findStartProblem({ flags, cwd }: RunCommand): string | undefined {
  const required = flags.filter((flag) => !flag.startsWith('--env-file-if-exists'));
  const missing = envFilesIn(required, cwd).find((file) => !existsSync(file));
  if (missing) return `The env file ${displayPath(missing)} does not exist. Create it, or leave out --env-file.`;
  const manifest = nearestPackageJson(cwd);
  try {
    if (manifest) readManifest(dirname(manifest));
  } catch (error) {
    return messageOf(error);
  }
  return undefined;
}
