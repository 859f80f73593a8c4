/** Runs the command that `--before` gives. */
import { spawn } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { messageOf } from '../common/errors';
import { log } from '../common/messages';
import { projectRoot } from '../common/options';
import { POSIX, STOP_SIGNALS, killGroup } from '../server/process-tree';
import { exitCodeOf } from './worker-process';

/** Resolves to the command's exit code. As in an npm script, it runs in a shell and finds the project's own tools. */
export function runBuild(command: string): Promise<number> {
  const name = Object.keys(process.env).find((key) => key.toUpperCase() === 'PATH') ?? 'PATH';
  const env = {
    ...process.env,
    [name]: [join(projectRoot, 'node_modules', '.bin'), process.env[name]].join(delimiter),
  };
  // Its output goes to stderr, so that stdout holds only the reporter's.
  const child = spawn(command, { shell: true, env, stdio: ['ignore', 2, 2], detached: POSIX });
  const stop = (): void => killGroup(child, 'SIGTERM');
  // The terminal's signals do not reach the build's process group.
  const onSignal = (signal: NodeJS.Signals): void => killGroup(child, signal);
  process.on('exit', stop);
  for (const signal of STOP_SIGNALS) process.on(signal, onSignal);
  return new Promise((resolve) => {
    const end = (code: number, why: string): void => {
      process.off('exit', stop);
      for (const signal of STOP_SIGNALS) process.off(signal, onSignal);
      if (code !== 0) log(`no specs ran, because the --before command failed with ${why}: ${command}`);
      resolve(code);
    };
    child.on('error', (error) => end(1, messageOf(error)));
    child.on('exit', (code, signal) => end(exitCodeOf({ code, signal }), signal ?? `exit code ${code}`));
  });
}
