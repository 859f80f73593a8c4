/** Distinguishes the files that a run wrote from those that the user saved during the run. */
import { sep } from 'node:path';
import { formatFileList, log } from '../../common/messages';

/** A file that changes during this many consecutive runs that start processes is treated as their output. */
const MAX_STREAK = 3;

export class Outputs {
  /** The paths that the worker wrote in the current run. A folder includes everything in it. */
  readonly written = new Set<string>();
  private readonly pastOutputs = new Set<string>();
  /** For each file, the number of consecutive runs during which it changed. */
  private streaks = new Map<string, number>();

  isWritten(file: string): boolean {
    if (this.written.size === 0) return false;
    for (let end = file.length; end > 0; end = file.lastIndexOf(sep, end - 1)) {
      // `mkdtemp` adds six random characters to its prefix, which the worker reports as `XXXXXX`.
      if (this.written.has(file.slice(0, end)) || this.written.has(`${file.slice(0, end - 6)}XXXXXX`)) return true;
    }
    return false;
  }

  /** Whether a change to `file` in the current run would reach `MAX_STREAK`. */
  keepsChanging(file: string): boolean {
    return (this.streaks.get(file) ?? 0) + 1 >= MAX_STREAK;
  }

  wasEverOutput(file: string): boolean {
    return this.pastOutputs.has(file);
  }

  /**
   * Returns the `changed` files that the run itself wrote. Writes by child processes are invisible, so pass `isInput`
   * if the run started any. Every file that it rejects then counts as output.
   */
  finishRun(changed: Iterable<string>, isInput: ((file: string) => boolean) | undefined): string[] {
    const unexplained = isInput ? [...changed].filter((file) => !this.isWritten(file) && isInput(file)) : [];
    const repeating = unexplained.filter((file) => this.keepsChanging(file));
    if (repeating.length > 0)
      log(`treating ${formatFileList(repeating)} as test output: it changed in every recent run`);
    const saved = new Set(unexplained.filter((file) => !this.keepsChanging(file)));
    const outputs = [...changed].filter((file) => (isInput ? !saved.has(file) : this.isWritten(file)));
    for (const file of outputs) this.pastOutputs.add(file);
    this.streaks = new Map(unexplained.map((file) => [file, (this.streaks.get(file) ?? 0) + 1]));
    this.written.clear();
    return outputs;
  }
}
