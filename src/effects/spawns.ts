/** Notices that this process starts another process or a thread. What those load and read cannot be seen from here. */
import childProcess from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { syncBuiltinESMExports } from 'node:module';
import { withSlashes } from '../common/paths';
import { stackScripts } from '../files/call-stack';
import { patch } from './patch';

/** Call this before any package loads. */
export function observeSpawns(listener: () => void): void {
  const notify = (): void => {
    if (!isTsxCompiler()) listener();
  };
  subscribe('worker_threads', notify);
  subscribe('child_process', notify);
  patch(childProcess, ['spawnSync', 'execSync', 'execFileSync'], (proceed) => {
    notify();
    return proceed();
  });
  syncBuiltinESMExports();
}

/** tsx hands the text of each file to esbuild, whose process and thread read nothing themselves. */
function isTsxCompiler(): boolean {
  const stack = withSlashes(stackScripts(20).join());
  return stack.includes('/node_modules/esbuild/') && stack.includes('/node_modules/tsx/');
}
