/**
 * Finds in the source text the imports that the hook did not see. Before Node 22.15 that is all of them, and since then
 * those that ran before the hook was installed.
 */
import { UNKNOWN_VALUE } from '../files/input';
import { fileStamp, readSource } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { canReloadEsm } from '../loader/esm';
import { EdgeKey, addRequireEdge } from './edges';
import { addEsmVersion } from './esm-load';
import { resolveImport } from './resolve-import';
import { esm, fileRecord } from './state';

/** Adds the missed imports to the graph. Returns whether any module had them, because they have not been checked yet. */
export function recordMissedImports(): boolean {
  if (esm.withMissedImports.size === 0 || esm.importing.size > 0) return false;
  const { specifiersIn } = require('../parse/specifiers') as typeof import('../parse/specifiers');
  // This loop also visits the imported modules, which `recordImport` adds to the set.
  for (const instance of esm.withMissedImports) {
    esm.withMissedImports.delete(instance);
    if (!instance.inUse) continue;
    for (const { specifier, syntax, lazy } of specifiersIn(instance.file, readSource(instance.file)).specifiers) {
      // Where the hook exists, it will see an `import()` when that runs.
      if (syntax === 'import' && !(lazy && canReloadEsm)) recordImport(instance, specifier);
    }
  }
  return true;
}

function recordImport(importer: Instance, specifier: string): void {
  const file = resolveImport(specifier, importer)?.value;
  if (file === undefined || !isTracked(file)) return;
  const record = fileRecord(file);
  const imported = record.esmInstance ? record.currentEsmInstance : addEsmVersion(record, 'plain');
  // Without the hook, the importer got the plain URL. If that version has been replaced since, the importer is stale,
  // and `UNKNOWN_VALUE` makes the next check find it so.
  if (imported?.esmVersion === 0) addRequireEdge(importer, EdgeKey.import(specifier), imported, specifier);
  else importer.setInput(fileStamp(importer.file), UNKNOWN_VALUE);
  importer.markDirty();
}
