/** Notices that the app starts a process or a thread. What those load cannot be seen, so every source file then counts. */
import childProcess from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { syncBuiltinESMExports } from 'node:module';
import { withSlashes } from '../../common/paths';
import { patch } from '../../effects/patch';
import { stackScripts } from '../../files/call-stack';

export function onSpawn(listener: () => void): void {
  const notice = (): void => void (isTsxCompiler() || listener());
  subscribe('worker_threads', notice);
  subscribe('child_process', notice);
  patch(childProcess, ['spawnSync', 'execSync', 'execFileSync'], (proceed) => (notice(), proceed()));
  syncBuiltinESMExports();
}

/** tsx hands the text of each file to esbuild, whose process and thread read nothing themselves. */
function isTsxCompiler(): boolean {
  const stack = withSlashes(stackScripts(20).join());
  return stack.includes('/node_modules/esbuild/') && stack.includes('/node_modules/tsx/');
}
