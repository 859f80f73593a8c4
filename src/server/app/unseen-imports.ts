/** Finds the imports that the observer of `fs` does not see. */
import { dirname, resolve } from 'node:path';
import { fileStamp, kindOnDisk, statOf } from '../../files/stamp';
import { importedFiles } from '../../loader/ahead/es-modules';

/** A file's time comes from the kernel's last tick, and so can be this much behind the clock. */
const CLOCK_TICK_MS = 20;
const RELATIVE_IMPORT_CALL = /\bimport\(\s*['"](\.\.?\/[^'"\n]+)['"]/g;

/** An `import()` of a missing file reads nothing, so only the source shows it. The app may have caught the error. */
export function missingImportsOf(file: string): string[] {
  const calls = [...(fileStamp(file).text?.matchAll(RELATIVE_IMPORT_CALL) ?? [])];
  return calls.map(([, specifier = '']) => resolve(dirname(file), specifier)).filter((target) => !kindOnDisk(target));
}

/** Loader hooks read modules in a thread of their own, so this asks Node from time to time what has been imported. */
export class ImportsThroughHooks {
  private readonly known = new Set<string>();
  private askedAt = Infinity;

  /** The files that were imported since the last call. One that was written since then may have been edited afterwards. */
  takeNew(): { file: string; mayBeEdited: boolean }[] {
    const since = this.askedAt - CLOCK_TICK_MS;
    this.askedAt = Date.now();
    const added = importedFiles()?.filter((file) => !this.known.has(file)) ?? [];
    for (const file of added) this.known.add(file);
    return added.map((file) => ({ file, mayBeEdited: since < Infinity && (statOf(file)?.ctimeMs ?? 0) >= since }));
  }
}
