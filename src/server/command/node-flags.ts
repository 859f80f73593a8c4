import { spawnSync } from 'node:child_process';
import { memoize } from '../../common/memoize';

/**
 * Whether `word` is a flag of Node's whose value is the next word, as in `--env-file .env`. Each version has its own
 * flags and no API lists them, so this asks Node, which checks its flags before it prints its version.
 */
export const takesNextWord: (word: string) => boolean = memoize((word) => {
  if (!word.startsWith('-') || word.includes('=')) return false;
  const env = { ...process.env, NODE_OPTIONS: '' };
  return /requires an argument/.test(String(spawnSync(process.execPath, ['--version', word], { env }).stderr));
});
