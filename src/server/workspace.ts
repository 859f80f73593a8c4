import { join } from 'node:path';
import { readManifest } from '../common/json';
import { projectRoot } from '../common/options';
import { ancestorsOf } from '../common/paths';
import { kindOnDisk } from '../files/stamp';

/** The project's folder, followed by the root of the workspace that it belongs to, if there is one. */
export function projectFolders(): string[] {
  const workspace = ancestorsOf(projectRoot).slice(1).find(isWorkspaceRoot);
  return workspace === undefined ? [projectRoot] : [projectRoot, workspace];
}

export const workspaceRoot = (): string => projectFolders().at(-1) ?? projectRoot;

function isWorkspaceRoot(dir: string): boolean {
  if (['pnpm-workspace.yaml', 'lerna.json'].some((name) => kindOnDisk(join(dir, name)))) return true;
  try {
    return readManifest(dir).workspaces !== undefined;
  } catch {
    // It may be a workspace's root in the middle of a merge, and the fix has to be noticed.
    return true;
  }
}
