/** The paths that the program itself has written, created or deleted, and the folders above them. */
import { ancestorsOf } from '../common/paths';
import { RANDOM_SUFFIX } from './fs-calls';
import { statOf } from './stamp';

export class OwnWrites {
  /** How many writes have begun and not finished. A log that stays open always has one. */
  private readonly unfinished = new Map<string, number>();
  /** Whether the path existed when the last write finished. */
  private readonly existed = new Map<string, boolean>();

  /** Call as a write begins, and again when it has finished. */
  record(path: string, isFinished: boolean): void {
    let exists = false;
    for (const each of ancestorsOf(path)) {
      const count = (this.unfinished.get(each) ?? 0) + (isFinished ? -1 : 1);
      if (count > 0) this.unfinished.set(each, count);
      else this.unfinished.delete(each);
      exists ||= !isFinished || statOf(each) !== undefined;
      this.existed.set(each, exists);
    }
  }

  has(path: string): boolean {
    return this.existed.has(path);
  }

  isUnderWay(path: string): boolean {
    return this.unfinished.has(path);
  }

  /** Whether it is the program's doing that `path` has appeared or gone. Someone else may delete what it has created. */
  explain(path: string): boolean {
    if (!this.has(path)) return this.has(path.slice(0, -RANDOM_SUFFIX.length) + RANDOM_SUFFIX);
    return this.isUnderWay(path) || this.existed.get(path) === (statOf(path) !== undefined);
  }
}
