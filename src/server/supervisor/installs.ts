/** Notices that packages were installed, and waits for an install that is still under way. */
import { basename, dirname, join } from 'node:path';
import { readManifest } from '../../common/json';
import { log } from '../../common/messages';
import { projectRoot } from '../../common/options';
import type { InputValue } from '../../files/input';
import { fileStamp, folderStamp, kindOnDisk } from '../../files/stamp';
import { INSTALL_RECORDS } from '../../resolve/lockfiles';
import { limits } from '../limits';
import { projectFolders } from '../workspace';

/** npm moves a package to `.name-AbCd1234` until its replacement is installed and built. */
const MOVED_ASIDE = /^\..+-[a-zA-Z\d]{8}$/;

export class Installs {
  /** The install records, and the `package.json` of each package that the project declares, as they were at the start. */
  readonly files = new Map<string, InputValue>();
  /** The changes that an unfinished install has made so far, and when they were first seen. */
  private progress: { key: string; since: number } | undefined;

  constructor() {
    const folders = projectFolders().map((root) => join(root, 'node_modules'));
    const records = folders.flatMap((folder) => INSTALL_RECORDS.map((name) => join(folder, name)));
    const manifests = declaredPackages().flatMap((name) => {
      const places = folders.map((folder) => join(folder, name, 'package.json'));
      // A package that is not installed yet is expected in the project's own folder.
      return places.find((place) => kindOnDisk(place)) ?? places.slice(0, 1);
    });
    for (const file of [...records, ...manifests]) this.files.set(file, fileStamp(file).readFresh());
  }

  /** The folders of the packages that have changed, as of the current check. */
  check(): string[] | 'unfinished' {
    const changed = [...this.files].flatMap(([file, value]) => (fileStamp(file).read() === value ? [] : file));
    if (isUnfinished(changed)) {
      if (!this.progress) log('packages are being installed; the app will use the old ones until that is done');
      if (!this.hasStalled(changed)) return 'unfinished';
    }
    // A record is named only if no declared package has changed.
    const packages = changed.filter((file) => !isInstallRecord(file));
    return (packages.length > 0 ? packages : changed).map((file) => dirname(file));
  }

  private hasStalled(changed: readonly string[]): boolean {
    const key = changed.map((file) => `${file} ${fileStamp(file).value}`).join();
    if (this.progress?.key !== key) this.progress = { key, since: performance.now() };
    return performance.now() - this.progress.since > limits.stalledInstall;
  }
}

function declaredPackages(): string[] {
  try {
    const { dependencies, devDependencies } = readManifest(projectRoot);
    return Object.keys({ ...Object(dependencies), ...Object(devDependencies) });
  } catch {
    return [];
  }
}

const isInstallRecord = (file: string): boolean => INSTALL_RECORDS.includes(basename(file));
const exists = (file: string): boolean => fileStamp(file).value !== undefined;

/** A package manager writes its record last. */
function isUnfinished(changed: readonly string[]): boolean {
  if (changed.some((file) => isInstallRecord(file) && exists(file))) return false;
  return changed.some((file) => !exists(file) || isMovedAside(dirname(file)));
}

function isMovedAside(folder: string): boolean {
  const parent = folderStamp(dirname(folder));
  parent.read();
  return [...parent.entries.keys()].some((name) => name.startsWith(`.${basename(folder)}-`) && MOVED_ASIDE.test(name));
}
