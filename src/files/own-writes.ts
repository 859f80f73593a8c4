/** The paths that the program itself has written, created or deleted. */
import { join, relative } from 'node:path';
import { ancestorsOf } from '../common/paths';
import { pathsUnder } from './folders';
import { RANDOM_SUFFIX, pathsUsedBy } from './fs-calls';
import type { Access } from './observer';
import { kindOnDisk, statOf } from './stamp';

export class OwnWrites {
  /** With the folders above each, which the write may have created. */
  private readonly written = new Set<string>();
  /** Those that the last write left missing. */
  private readonly deleted = new Set<string>();
  /** How many writes to each path have begun and not finished. A log that stays open always has one. */
  private readonly unfinished = new Map<string, number>();

  /** Call as a write begins, and again when it has finished. */
  record(path: string, isFinished: boolean): void {
    const count = (this.unfinished.get(path) ?? 0) + (isFinished ? -1 : 1);
    if (count > 0) this.unfinished.set(path, count);
    else this.unfinished.delete(path);
    if (!isFinished) for (const each of ancestorsOf(path)) this.written.add(each);
    else if (statOf(path)) for (const each of ancestorsOf(path)) this.deleted.delete(each);
    else this.deleted.add(path);
  }

  has(path: string): boolean {
    return this.written.has(path);
  }

  isUnderWay(path: string): boolean {
    return this.unfinished.has(path);
  }

  /**
   * Whether it is the program's doing that `path` has appeared or gone. What it has deleted may come back through its
   * native code or a child, which nothing shows. But if what it has created goes, someone else has deleted that.
   */
  explain(path: string): boolean {
    if (!this.has(path)) return this.has(path.slice(0, -RANDOM_SUFFIX.length) + RANDOM_SUFFIX);
    return this.isUnderWay(path) || this.deleted.has(path) || statOf(path) !== undefined;
  }
}

/** Deleting, moving or copying a folder writes everything in it. */
export function pathsWrittenBy({ path, name, args }: Access): string[] {
  const [source] = /^(rm|rmdir|rename|cp)$/.test(name) ? pathsUsedBy(name, args) : [];
  if (!source || kindOnDisk(source.path) !== 'folder') return [path];
  return [path, ...pathsUnder(source.path).map((each) => join(path, relative(source.path, each)))];
}
