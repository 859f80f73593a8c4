import { disk } from '../files/fact';
import type { Instance } from '../graph/instance';
import { isDisplaced, slotFor } from './registry';

const SMALL_PROGRAM = 200;
const AUDIT_STEP = 25;
let audit = slotFor.all.values();
let auditedIn = 0;

/**
 * Nothing reports a `delete require.cache[file]`, and a walk that skips modules would miss it until the file is next
 * required. So each pass looks at its roots and at the next so many files: all of them, in a small program.
 */
export function auditCache(roots: readonly Instance[]): void {
  const look = (instances: readonly Instance[]): void => {
    for (const instance of instances) if (instance.sure && isDisplaced(instance)) instance.doubt();
  };
  look(roots);
  if (auditedIn === disk.pass) return;
  auditedIn = disk.pass;
  for (let left = slotFor.all.size <= SMALL_PROGRAM ? slotFor.all.size : AUDIT_STEP; left > 0; left--) {
    const slot = audit.next().value ?? (audit = slotFor.all.values()).next().value;
    if (slot) look(slot.instances);
  }
}
