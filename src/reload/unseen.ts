/** Finds from their text the imports that reached no hook: on Node 20 all of them, elsewhere those made before relmod watched. */
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { canReloadEs } from '../loader/es';
import { UNKNOWN, sourceOf } from './adopt';
import { createCopy, unseen } from './imports';
import { resolutionOf } from './import-hook';
import { importing, slotFor } from './registry';
import { Key, connect } from './edges';

/** Returns whether there were any, since those may be stale. */
export function adoptUnseen(): boolean {
  if (unseen.size === 0 || importing.length > 0) return false;
  const { specifiersIn } = require('../files/specifiers') as typeof import('../files/specifiers');
  for (const instance of unseen) {
    unseen.delete(instance);
    if (!instance.inUse) continue;
    for (const { specifier, syntax, lazy } of specifiersIn(instance.file, sourceOf(instance.file)).specifiers) {
      // Where there is a hook, an `import()` will reach it.
      if (syntax === 'import' && !(lazy && canReloadEs)) adoptImport(instance, specifier);
    }
  }
  return true;
}

function adoptImport(owner: Instance, specifier: string): void {
  const found = resolutionOf(specifier, owner.file);
  const file = found?.lookNow();
  if (!found || (file !== undefined && !isTracked(file))) return;
  owner.believe(found, file);
  if (file === undefined) return;
  const slot = slotFor(file);
  const copy = slot.version < 0 ? createCopy(slot, 0) : slot.imported;
  // It got the first version, and that is no longer the current one.
  if (copy?.version !== 0 || !copy.inUse) owner.beliefs.set(fileStamp(owner.file), UNKNOWN);
  else connect(owner, Key.import(specifier), copy, specifier);
  owner.doubt();
}
