/** Notices that the app starts a process or a thread. What those load cannot be seen, so every source file then counts. */
import childProcess from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { syncBuiltinESMExports } from 'node:module';
import { withSlashes } from '../../common/paths';
import { patch } from '../../effects/patch';
import { stackScripts } from '../../files/call-stack';

let hasSpawned = false;
let listener: (() => void) | undefined;

/** Call before any package loads. */
export function watchForSpawns(): void {
  subscribe('worker_threads', noteSpawn);
  subscribe('child_process', noteSpawn);
  patch(childProcess, ['spawnSync', 'execSync', 'execFileSync'], (proceed) => {
    noteSpawn();
    return proceed();
  });
  syncBuiltinESMExports();
}

/** Calls `callback` at once if a preload has started one already. */
export function onFirstSpawn(callback: () => void): void {
  listener = callback;
  if (hasSpawned) callback();
}

function noteSpawn(): void {
  if (hasSpawned || isTsxCompiler()) return;
  hasSpawned = true;
  listener?.();
}

/** tsx hands the text of each file to esbuild, whose process and thread read nothing themselves. */
function isTsxCompiler(): boolean {
  const stack = withSlashes(stackScripts(20).join());
  return stack.includes('/node_modules/esbuild/') && stack.includes('/node_modules/tsx/');
}
