/** Runs the command that `--before` gives. */
import { spawn } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { messageOf } from '../common/errors';
import { log } from '../common/messages';
import { projectRoot } from '../common/options';

/** Resolves to the command's exit code. As in an npm script, it runs in a shell and finds the project's own tools. */
export function runBuild(command: string): Promise<number> {
  const name = Object.keys(process.env).find((key) => key.toUpperCase() === 'PATH') ?? 'PATH';
  const env = {
    ...process.env,
    [name]: [join(projectRoot, 'node_modules', '.bin'), process.env[name]].join(delimiter),
  };
  // Its output goes to stderr, so that stdout holds only the reporter's.
  const child = spawn(command, { shell: true, env, stdio: ['ignore', 2, 2] });
  const stop = (): void => void child.kill();
  process.on('exit', stop);
  return new Promise((resolve) => {
    const end = (code: number, why: string): void => {
      process.off('exit', stop);
      if (code !== 0) log(`no specs ran, because the --before command failed with ${why}: ${command}`);
      resolve(code);
    };
    child.on('error', (error) => end(1, messageOf(error)));
    child.on('exit', (code, signal) => end(code ?? 1, signal ?? `exit code ${code}`));
  });
}
