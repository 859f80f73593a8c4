/** Runs the shell commands of nodemon's `events` option. */
import { spawn } from 'node:child_process';
import { log } from '../../common/messages';

export type NodemonEvent = 'start' | 'restart' | 'exit' | 'crash' | 'quit';

/** A variable can hold only so much, and a branch switch may change thousands of files. */
const MAX_FILES = 100;

export class Events {
  private readonly commands: Record<string, string | string[]>;
  private readonly env: Record<string, string>;

  constructor(commands: Record<string, string | string[]>, env: Record<string, string>) {
    this.commands = commands;
    this.env = env;
  }

  /** Whether a command looks as if it kills whatever listens on the app's port, which would include the supervisor. */
  get killsProcesses(): boolean {
    return /kill|\bfuser\b/.test(Object.values(this.commands).flat().join(' '));
  }

  /** Does not wait for the command. It gets `files` as `FILENAME`. */
  emit(event: NodemonEvent, files: readonly string[] = []): void {
    const line = [this.commands[event] ?? []].flat().join(' ');
    if (!line) return;
    const env = {
      ...(files.length > 0 && { FILENAME: files.slice(0, MAX_FILES).join(',') }),
      ...process.env,
      ...this.env,
    };
    const onError = (error: Error): void => log(`cannot run the command for the ${event} event: ${error.message}`);
    try {
      spawn(line, { shell: true, env, stdio: ['ignore', 'inherit', 'inherit'] }).on('error', onError);
    } catch (error) {
      onError(error as Error);
    }
  }
}
