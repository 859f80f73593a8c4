import { disk } from '../../files/input';
import type { Instance } from '../../graph/instance';
import { isDisplaced } from '../instances';
import { checks, fileRecord } from '../state';

const SMALL_PROGRAM = 200;
const FILES_PER_CHECK = 25;

/**
 * Looks for `delete require.cache[file]`. That causes no file event, so a check that skips clean modules would miss
 * it. Each check therefore verifies its roots and the next few files in turn, or all files in a small program.
 */
export function auditCache(roots: readonly Instance[]): void {
  roots.forEach(audit);
  if (checks.lastAudit === disk.checkNumber) return;
  checks.lastAudit = disk.checkNumber;
  const records = fileRecord.all;
  for (let left = records.size <= SMALL_PROGRAM ? records.size : FILES_PER_CHECK; left > 0; left--) {
    const record = checks.auditCursor.next().value ?? (checks.auditCursor = records.values()).next().value;
    record?.instances.forEach(audit);
  }
}

function audit(instance: Instance): void {
  if (instance.clean && isDisplaced(instance)) instance.markDirty();
}
