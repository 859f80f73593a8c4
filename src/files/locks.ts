/** On Windows, a file cannot be opened at some moments of a save, or while a virus scanner reads it. */
import { codeOf } from '../common/errors';

/** The pauses between attempts. They add up to about half a second. */
const PAUSES_MS = [1, 2, 4, 8, 16, 32, 64, 128, 256];

/** Files that stayed locked through every attempt. They get one attempt only, until a read works again. */
const stillLocked = new Set<string>();

export const isLockError = (error: unknown): boolean => codeOf(error) === 'EBUSY' || codeOf(error) === 'EPERM';

/** Returns `attempt(file)`, which is repeated while it fails because the file is locked. */
export function whenUnlocked<Result>(file: string, attempt: (file: string) => Result): Result {
  for (let failures = 0; ; failures++) {
    try {
      const result = attempt(file);
      if (stillLocked.size > 0) stillLocked.delete(file);
      return result;
    } catch (error) {
      if (!isLockError(error) || stillLocked.has(file)) throw error;
      if (failures === PAUSES_MS.length) stillLocked.add(file);
      else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSES_MS[failures]);
    }
  }
}
