/** Which packages a process has loaded. */
import { isBuiltin } from 'node:module';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { cached, cachedFiles, childModules } from '../../loader/cache';
import { resolveFile } from '../../loader/node';
import { aroundRequires } from '../../loader/wrappers';
import { packageOf } from '../package-name';
import type { PackageEntry } from '../protocol';
import { type EnvChanges, envChanges } from './app-env';

/** For each file of a package that the app has required, the variables that the app had set by then. */
const envAtLoad = new Map<string, EnvChanges>();

export function recordEnvAtLoads(): void {
  const seen = new Set<string>();
  aroundRequires((specifier, parent, proceed) => {
    if (specifier.startsWith('.') || seen.has(specifier) || isBuiltin(specifier) || packageOf(parent?.filename))
      return proceed();
    const env = envChanges();
    const exports = proceed();
    const file = resolveFile(specifier, parent);
    if (file && !envAtLoad.has(file)) envAtLoad.set(file, env);
    seen.add(specifier);
    return exports;
  });
}

/** Whether `file` is in a package, and not tracked for changes. */
export function canPreload(file: string): boolean {
  return packageOf(file) !== undefined && !isTracked(file) && !isRelmodFile(file);
}

/** The files through which CommonJS packages were loaded, in the order that they loaded. */
export function usedPackages(): PackageEntry[] {
  const files = cachedFiles();
  const folders = new Map(files.map((file) => [file, packageOf(file)]));
  /** The widest use of each file. A file that nothing required was imported, or preloaded with `-r`. */
  const uses = new Map<string, 'app' | 'other package' | 'own package'>();
  for (const [file, folder] of folders) {
    for (const { filename } of childModules(cached(file))) {
      if (!folder) uses.set(filename, 'app');
      else if (!uses.has(filename) || uses.get(filename) === 'own package')
        uses.set(filename, folders.get(filename) === folder ? 'own package' : 'other package');
    }
  }
  return files
    .filter((file) => uses.get(file) !== 'own package' && cached(file)?.loaded && canPreload(file))
    .map((file) => ({ file, byApp: uses.get(file) !== 'other package', env: envAtLoad.get(file) }));
}

let reportedFiles = 0;

/** Like `usedPackages`, but empty if no module has loaded since the last call. That takes time off a restart. */
export function usedPackagesIfChanged(): PackageEntry[] {
  const before = reportedFiles;
  reportedFiles = cachedFiles().filter((file) => packageOf(file)).length;
  return reportedFiles === before ? [] : usedPackages();
}
