/** The paths that a standby's work depends on. If one of them changes, the standby is not used. */
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { isInPackage } from '../../common/paths';
import { type AccessKind, observeFs } from '../../files/observer';
import { statOf, versionOf } from '../../files/stamp';

// Taken before anything patches it.
const { readdirSync } = fs;

/** A missing path has an empty stamp. */
const stamps = new Map<string, string>();
const coveredFolders = new Set<string>();

/** `withEntries` makes a folder's stamp change when an entry comes or goes. In the project, most saves do that. */
function stampOf(path: string, withEntries = isInPackage(path)): string {
  const stats = statOf(path);
  return stats?.isDirectory() && !withEntries ? `folder ${stats.ino}` : versionOf(stats);
}

/** Call this before the path is read, so that a change in between is noticed. Returns whether the path exists. */
export function stamp(path: string, withEntries?: boolean): boolean {
  if (!stamps.has(path)) stamps.set(path, stampOf(path, withEntries));
  return stamps.get(path) !== '';
}

export function isUnchanged(path: string): boolean {
  const before = stamps.get(path);
  const withEntries = !before?.startsWith('folder');
  return before === stampOf(path, withEntries);
}

export const areAllUnchanged = (): boolean => [...stamps.keys()].every(isUnchanged);

/** Stamps all that decides how a path in `folder` resolves, and how a package is found from there. */
export function stampFolder(folder: string): void {
  if (coveredFolders.has(folder)) return;
  coveredFolders.add(folder);
  if (basename(folder) === 'node_modules') stampPackages(folder);
  stamp(folder);
  const [manifest, packages] = [join(folder, 'package.json'), join(folder, 'node_modules')];
  // In a package, the folder's own stamp shows when an entry is added.
  const matters = (path: string): boolean => !isInPackage(folder) || stampOf(path) !== '';
  if (matters(manifest)) stamp(manifest);
  if (matters(packages)) stampPackages(packages);
  stampFolder(dirname(folder));
}

/** Stamps a folder in which Node looks for packages, with its scopes. Returns whether it exists. */
export function stampPackages(folder: string): boolean {
  const isNew = !stamps.has(folder);
  if (!stamp(folder, true)) return false;
  if (isNew) for (const name of readdirSync(folder)) if (name.startsWith('@')) stamp(join(folder, name), true);
  return true;
}

/** Runs `action`, and stamps each path that it reads or looks for. Returns the files that it read. */
export async function stampReads(action: () => Promise<void> | void): Promise<string[]> {
  const read = new Set<string>();
  const wants = (path: string, kind: AccessKind): boolean => {
    if (kind === 'write' || kind === 'watch') return false;
    stamp(path);
    if (kind === 'read') read.add(path);
    return false; // The path is all that is needed, and a full report costs a stack trace.
  };
  const stop = observeFs({ wants, onAccess: () => {} });
  await action();
  stop();
  for (const file of read) stampFolder(dirname(file));
  return [...read];
}
