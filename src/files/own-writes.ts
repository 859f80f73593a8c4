/** The paths that the program itself has written, created or deleted. */
import { join, relative } from 'node:path';
import { ancestorsOf } from '../common/paths';
import { pathsUnder } from './folders';
import { RANDOM_SUFFIX, pathsUsedBy } from './fs-calls';
import type { Access } from './observer';
import { kindOnDisk, statOf } from './stamp';

export class OwnWrites {
  /** Each path that was written, and the folders above it, which the write may have created. */
  private readonly written = new Set<string>();
  /** The paths that were missing when the last write to them finished. */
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
   * Whether the program itself made `path` appear or go. A path that it has written may appear again through its native
   * code or a child process, so that always counts. A path that goes counts only if the program deleted it.
   */
  isOwnChange(path: string): boolean {
    // A folder from `mkdtemp` is recorded without its random characters.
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
