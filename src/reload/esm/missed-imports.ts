/** Finds imports in the source text when the hook did not see them: all imports on Node 20, and early ones elsewhere. */
import { UNKNOWN_VALUE } from '../../files/input';
import { fileStamp, readSource } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import type { Instance } from '../../graph/instance';
import { canReloadEsm } from '../../loader/esm';
import { EdgeKey, addRequireEdge } from '../record/edges';
import { esm, fileRecord } from '../state';
import { importResolution } from './import-hook';
import { addEsmVersion } from './imports';

/** Adds the missed imports to the graph. Returns whether there were any, because they need a check of their own. */
export function recordMissedImports(): boolean {
  if (esm.withMissedImports.size === 0 || esm.importing.length > 0) return false;
  const { specifiersIn } = require('../../parse/specifiers') as typeof import('../../parse/specifiers');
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
  const found = importResolution(specifier, importer.file);
  const file = found?.readFresh();
  if (!found || (file !== undefined && !isTracked(file))) return;
  importer.addInput(found, file);
  if (file === undefined) return;
  const record = fileRecord(file);
  const imported = record.esmVersion < 0 ? addEsmVersion(record, 0) : record.esmInstance;
  // Without the hook, the importer got version 0. If that has been replaced since, the importer is stale.
  if (imported?.esmVersion !== 0 || !imported.inUse) importer.setInput(fileStamp(importer.file), UNKNOWN_VALUE);
  else addRequireEdge(importer, EdgeKey.import(specifier), imported, specifier);
  importer.markDirty();
}
