/**
 * Ends our children's process groups if this process is killed. A child that is busy or paused cannot notice that itself.
 * A shell does this job, because it needs a fraction of the memory that another Node process would.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';

/**
 * Each line of input replaces the list of children, and the input ends when this process does. `-$id` is the child's
 * group. A child that shares our terminal has none.
 */
const SCRIPT = 'while read -r line; do ids=$line; done; for id in $ids; do kill -s KILL -- "-$id" "$id"; done';

const groups = new Set<number>();
let shell: ChildProcess | undefined;

/** Returns a function to call when the group no longer needs to end with this process. */
export function killWithParent(group: number | undefined): () => void {
  // On Windows, Node puts its children in a job that ends with it.
  if (group === undefined || process.platform === 'win32') return () => {};
  if (!shell) {
    shell = spawn('/bin/sh', ['-c', SCRIPT], { stdio: ['pipe', 'ignore', 'ignore'], detached: true, cwd: '/' });
    shell.on('error', () => {}).stdin?.on('error', () => {});
    shell.unref();
    (shell.stdin as Socket | null)?.unref();
  }
  const update = (): void => void shell?.stdin?.write(`${[...groups].join(' ')}\n`);
  groups.add(group);
  update();
  return () => groups.delete(group) && update();
}
