/** Notices that this process starts another process or a thread. What those load and read cannot be seen from here. */
import childProcess from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { syncBuiltinESMExports } from 'node:module';
import { withSlashes } from '../common/paths';
import { stackScripts } from '../files/call-stack';
import { patch } from './patch';

/** Call this before any package loads. `isForHooks` is set for Node's own thread, in which it runs loader hooks. */
export function observeSpawns(listener: (spawn: { isForHooks: boolean }) => void): void {
  const notify = (): void => {
    const stack = withSlashes(stackScripts(20).join());
    if (!isHarmless(stack)) listener({ isForHooks: stack.includes('node:internal/modules/esm/hooks') });
  };
  subscribe('worker_threads', notify);
  subscribe('child_process', notify);
  patch(childProcess, ['spawnSync', 'execSync', 'execFileSync'], (proceed) => {
    notify();
    return proceed();
  });
  syncBuiltinESMExports();
}

/** relmod's own thread loads none of the project. Nor does esbuild under tsx, which hands it the text of each file. */
function isHarmless(stack: string): boolean {
  const isTsx = stack.includes('/node_modules/esbuild/') && stack.includes('/node_modules/tsx/');
  return isTsx || stack.includes('/files/barrier/barrier.js');
}
