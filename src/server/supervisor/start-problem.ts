import { existsSync } from 'node:fs';
import { messageOf } from '../../common/errors';
import { readJson } from '../../common/json';
import { displayPath } from '../../common/messages';
import { nearestPackageJson } from '../../common/options';
import { envFilesIn } from '../env-files';
import type { RunCommand } from '../protocol';

/** Looks for a file that makes Node itself complain, before any of relmod's code runs in the new process. */
export function findStartProblem({ flags, cwd }: RunCommand): string | undefined {
  const missing = envFilesIn(flags).find((file) => !existsSync(file));
  if (missing) return `The env file ${displayPath(missing)} does not exist. Create it, or leave out --env-file.`;
  const manifest = nearestPackageJson(cwd);
  try {
    if (manifest) readJson(manifest, 'RELMOD_BAD_PACKAGE');
  } catch (error) {
    return messageOf(error);
  }
  return undefined;
}
