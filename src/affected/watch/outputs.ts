/** Tells the files that a run wrote from those that the user saved meanwhile. */
import { sep } from 'node:path';
import { formatFileList, log } from '../../common/messages';

/** How many runs in a row a file may change under specs that start processes, before it is taken to be their output. */
const MAX_ECHOES = 3;

export class Outputs {
  /** Seen in the current run. A folder stands for all that is in it. */
  readonly written = new Set<string>();
  private readonly earlier = new Set<string>();
  private echoes = new Map<string, number>();

  isWritten(file: string): boolean {
    for (let end = file.length; end > 0; end = file.lastIndexOf(sep, end - 1)) {
      // A temporary folder's name is the one that was asked for, and six more characters.
      if (this.written.has(file.slice(0, end)) || this.written.has(`${file.slice(0, end - 6)}XXXXXX`)) return true;
    }
    return false;
  }

  /** Whether a change to it in the current run would be one too many. */
  isEchoing(file: string): boolean {
    return (this.echoes.get(file) ?? 0) + 1 >= MAX_ECHOES;
  }

  wasEverOutput(file: string): boolean {
    return this.earlier.has(file);
  }

  /**
   * Ends a run, and returns which of the files that changed during it are its own doing. What other processes write
   * cannot be seen, so if it started any, `isInput` must vouch for a file.
   */
  settle(changed: Iterable<string>, isInput: ((file: string) => boolean) | undefined): string[] {
    const unexplained = isInput ? [...changed].filter((file) => !this.isWritten(file) && isInput(file)) : [];
    const echoing = unexplained.filter((file) => this.isEchoing(file));
    if (echoing.length > 0)
      log(`${formatFileList(echoing)} changed in every recent run, and is taken for the specs' output`);
    const saved = new Set(unexplained.filter((file) => !this.isEchoing(file)));
    const own = [...changed].filter((file) => (isInput ? !saved.has(file) : this.isWritten(file)));
    for (const file of own) this.earlier.add(file);
    this.echoes = new Map(unexplained.map((file) => [file, (this.echoes.get(file) ?? 0) + 1]));
    this.written.clear();
    return own;
  }
}
