/** Notices that packages were installed, and waits for an install that is still under way. */
import { isBuiltin } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { isRecord, readJson } from '../../common/json';
import { log } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { fileStamp, folderStamp, kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { aroundRequires } from '../../loader/wrappers';
import { resolution } from '../../resolve/resolution';
import { projectFolders } from './workspace';

/** The files in `node_modules` that npm, pnpm and Yarn write as the last step of an install. */
const INSTALL_RECORDS = ['.package-lock.json', '.modules.yaml', '.yarn-state.yml', '.yarn-integrity'];
/** npm moves a package to `.name-AbCd1234` until its replacement is installed and built. */
const MOVED_ASIDE = /^\..+-[a-zA-Z\d]{8}$/;
const PACKAGE_NAME = /^(@[^/]+\/)?[^./#@\\:][^/\\:]*(?=$|\/)/;
/** An install that shows no progress for this long has failed, or the packages were deleted on purpose. */
const STALLED_MS = 30_000;

interface InstalledFile {
  /** The package's folder, or `node_modules` for an install record. */
  folder: string;
  isRecord: boolean;
  /** The hash of its content. */
  version: string | undefined;
}

/** The install records, and the `package.json` and main file of each package that the app uses directly. */
const installed = new Map<string, InstalledFile>();
/** The changes that an unfinished install has made so far, and when they were first seen. */
let progress: { key: string; since: number } | undefined;

export function trackInstalls(): void {
  for (const folder of projectFolders().map((root) => join(root, 'node_modules'))) {
    for (const name of INSTALL_RECORDS) addFile(join(folder, name), folder, true);
  }
  // `import` does not pass through `require`, so the declared packages count as used.
  for (const name of declaredPackages()) addPackage(projectRoot, name);
  const seen = new Set<string>();
  aroundRequires((specifier, parent, proceed) => {
    const from = PACKAGE_NAME.test(specifier) ? parent?.filename : undefined;
    if (
      from &&
      !isBuiltin(specifier) &&
      isTracked(from) &&
      seen.size < seen.add(`${dirname(from)}\0${specifier}`).size
    ) {
      const folder = addPackage(dirname(from), specifier);
      const main = folder && resolution(dirname(from), specifier).read();
      if (main && !isTracked(main)) addFile(main, folder, false);
    }
    return proceed();
  });
}

function declaredPackages(): string[] {
  try {
    const manifest = readJson(join(projectRoot, 'package.json'), 'RELMOD_BAD_PACKAGE');
    return isRecord(manifest) && isRecord(manifest.dependencies) ? Object.keys(manifest.dependencies) : [];
  } catch {
    return [];
  }
}

/** Returns the package's folder. A link is not resolved, so that `npm link` counts as a change. */
function addPackage(from: string, specifier: string): string | undefined {
  const name = PACKAGE_NAME.exec(specifier)?.[0] ?? specifier;
  for (let dir = from; ; dir = dirname(dir)) {
    const folder = join(dir, 'node_modules', name);
    if (kindOnDisk(folder) === 'folder') {
      addFile(join(folder, 'package.json'), folder, false);
      return folder;
    }
    if (dir === dirname(dir)) return undefined;
  }
}

function addFile(file: string, folder: string, isRecord: boolean): void {
  if (installed.has(file)) return;
  installed.set(file, { folder, isRecord, version: fileStamp(file).readFresh() });
}

/** The packages that have changed. Each change is returned once, and not before its install has ended. */
export function checkInstalls(): { changed: string[]; inProgress: boolean } {
  const changes: [InstalledFile, string | undefined][] = [];
  for (const [file, known] of installed) {
    const version = fileStamp(file).read();
    if (version !== known.version) changes.push([known, version]);
  }
  if (isUnfinished(changes) && !hasStalled(changes)) return { changed: [], inProgress: true };
  progress = undefined;
  for (const [known, version] of changes) known.version = version;
  const packages = changes.filter(([known]) => !known.isRecord);
  return { changed: (packages.length > 0 ? packages : changes).map(([{ folder }]) => folder), inProgress: false };
}

function isUnfinished(changes: readonly [InstalledFile, string | undefined][]): boolean {
  if (changes.some(([known, version]) => known.isRecord && version !== undefined)) return false;
  return changes.some(([known, version]) => version === undefined || (!known.isRecord && isMovedAside(known.folder)));
}

function isMovedAside(folder: string): boolean {
  const parent = folderStamp(dirname(folder));
  parent.read();
  return [...parent.entries.keys()].some((name) => name.startsWith(`.${basename(folder)}-`) && MOVED_ASIDE.test(name));
}

function hasStalled(changes: readonly [InstalledFile, string | undefined][]): boolean {
  const key = changes.map(([{ folder }, version]) => `${folder} ${version}`).join();
  if (!progress) log('packages are being installed; the app will use the old ones until that is done');
  if (progress?.key !== key) progress = { key, since: performance.now() };
  return performance.now() - progress.since > STALLED_MS;
}
