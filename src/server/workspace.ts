import { dirname, join } from 'node:path';
import { isRecord, readJson } from '../common/json';
import { projectRoot } from '../common/options';
import { kindOnDisk } from '../files/stamp';

/** The project's folder, followed by the root of the workspace that it belongs to, if there is one. */
export function projectFolders(): string[] {
  for (let dir = projectRoot; dir !== dirname(dir);) {
    dir = dirname(dir);
    if (isWorkspaceRoot(dir)) return [projectRoot, dir];
  }
  return [projectRoot];
}

export const workspaceRoot = (): string => projectFolders().at(-1) ?? projectRoot;

function isWorkspaceRoot(dir: string): boolean {
  if (['pnpm-workspace.yaml', 'lerna.json'].some((name) => kindOnDisk(join(dir, name)))) return true;
  const file = join(dir, 'package.json');
  if (!kindOnDisk(file)) return false;
  try {
    const manifest = readJson(file, 'RELMOD_BAD_PACKAGE');
    return isRecord(manifest) && manifest.workspaces !== undefined;
  } catch {
    // It may be a workspace's root in the middle of a merge, and the fix has to be noticed.
    return true;
  }
}
