/** Files that a package read or required for the app. Packages are never reloaded, so they may keep the content. */
import { isAbsolute } from 'node:path';
import type { Read } from '../../../effects/reads';
import { stackScripts } from '../../../files/call-stack';
import { InputSnapshot } from '../../../files/input-snapshot';
import { isRelmodFile, isTracked } from '../../../files/tracked';
import { reachable } from '../../../graph/walk';
import { cached } from '../../../loader/cache';
import { aroundRequires } from '../../../loader/wrappers';
import { currentInstance } from '../../../reload';
import { restartFiles, takeChanges } from '../restart-files';

/** Each file as a package last read it, while one of the app's modules loaded or while the app started. */
const lastReads = new InputSnapshot();

export function recordPackageRead({ addTo }: Read): void {
  replaceInputs(lastReads, addTo);
}

/** Like `addTo(snapshot)`, except that a value from an earlier read is replaced. */
export function replaceInputs(snapshot: InputSnapshot, addTo: Read['addTo']): void {
  const current = new InputSnapshot();
  addTo(current);
  for (const [input, value] of current.inputs) snapshot.setInput(input, value);
  current.clearInputs();
}

/** Call when no reload is due. If a reload did not make the package read a changed file again, it has the old one. */
export function changedPackageReads(): string[] {
  return takeChanges(lastReads);
}

/** Whether the innermost module that is running its top-level code belongs to a package. */
export function isPackageLoading(): boolean {
  const scripts = stackScripts(100).filter((script) => !isRelmodFile(script));
  const index = scripts.findIndex((script, at) => isAbsolute(script) && runsModules(scripts[at + 1]));
  return index >= 0 && !isTracked(scripts[index] ?? '');
}

function runsModules(script: string | undefined): boolean {
  return script === 'node:internal/modules/cjs/loader' || script === 'node:internal/modules/esm/module_job';
}

/** The engine sees what a package's file requires as it loads, but not what its helpers or `createRequire` do. */
export function trackPackageRequires(): void {
  aroundRequires((specifier, parent, proceed) => {
    // The parent from `createRequire` can have any file name, but is not in the cache.
    const from = isAbsolute(specifier) && parent?.filename;
    const mayBePackage = from && (!isTracked(from) || cached(from) !== parent);
    const exports = proceed();
    const instance = mayBePackage && isTracked(specifier) && isPackageLoading() && currentInstance(specifier);
    for (const each of instance ? reachable([instance], (each) => each.children()) : []) {
      for (const [input, value] of each.inputs) restartFiles.addInput(input, value);
    }
    return exports;
  });
}
