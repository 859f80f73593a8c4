import fs from 'node:fs';
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers';

const { statSync } = fs;
/** How long a file may stay empty, or missing, in the middle of a save. */
const SAVE_MS = 200;

export function delay(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/**
 * Editors empty a file, or move it away, before they write it, and a busy server can see that state. If one of `files`
 * looks half saved, returns a promise that resolves once it has content or the deadline has passed.
 */
export function awaitSaves(
  files: readonly string[],
  deadline: number = performance.now() + SAVE_MS,
): Promise<void> | undefined {
  if (performance.now() > deadline || !files.some(isHalfSaved)) return undefined;
  return delay(2).then(() => awaitSaves(files, deadline));
}

function isHalfSaved(file: string): boolean {
  try {
    const stats = statSync(file);
    return stats.isFile() && stats.size === 0 && Date.now() - stats.ctimeMs < SAVE_MS;
  } catch {
    return true;
  }
}
