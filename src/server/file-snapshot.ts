/** The files and folders that count for a restart, as they were when they were used. The app's own writes are no change. */
import { dirname } from 'node:path';
import { FileList, type FileFilter } from '../files/file-list';
import { Input, InputSnapshot, type InputValue } from '../files/input';
import { FileStamp, fileStamp, statOf, versionOf } from '../files/stamp';
import { UnfinishedWrites } from './unfinished-writes';

/** Hashing a larger file would slow every start down, so any write to it counts as a change. */
export const MAX_HASHED_BYTES = 1024 * 1024;

class LargeFile extends Input {
  changedFile(): string {
    return this.path;
  }

  protected readDisk(): boolean {
    this.value = versionOf(statOf(this.path));
    return false;
  }
}

export class FileSnapshot {
  /** The paths that the app has written, created or deleted, and the folders above them. */
  readonly written = new Set<string>();
  private readonly snapshot = new InputSnapshot();
  /** The input for each file's content. */
  private readonly files = new Map<string, Input>();
  private readonly writesInProgress = new UnfinishedWrites();

  /** Only the first value of an input counts, because the app may still be using that one. */
  add(input: Input, value: InputValue): void {
    if (input instanceof FileStamp && !this.files.has(input.path)) this.files.set(input.path, input);
    this.snapshot.addInput(input, value);
  }

  /** The file need not exist. */
  addFile(path: string): Input {
    const known = this.files.get(path);
    if (known) return known;
    const input = (statOf(path)?.size ?? 0) > MAX_HASHED_BYTES ? new LargeFile(path) : fileStamp(path);
    this.files.set(path, input);
    this.add(input, input.readFresh());
    return input;
  }

  /** It is a change if a path that passes `filter` appears or goes. */
  addList(filter: FileFilter): FileList {
    const list = new FileList(filter, this.written);
    this.add(list, list.readFresh());
    return list;
  }

  /** Call as a write begins, and again when it has finished. */
  recordWrite(path: string, isFinished: boolean): void {
    // The root is its own parent, so this ends there at the latest.
    for (let each = path; !this.written.has(each); each = dirname(each)) this.written.add(each);
    this.writesInProgress.record(path, isFinished);
    if (this.writesInProgress.has(path)) return;
    const input = this.files.get(path);
    if (input) this.snapshot.setInput(input, input.readFresh());
  }

  /** The inputs that have changed as of the current check, each with the file to name. A change is returned only once. */
  takeChanges(): { input: Input; file: string }[] {
    const { snapshot } = this;
    return snapshot.changedInputs().flatMap((input) => {
      const file = input.changedFile(snapshot.inputs.get(input));
      snapshot.setInput(input, input.value);
      // `recordWrite` has accepted the content from a finished write. A `require` that now finds a written file has not.
      const isOwnWrite = input.path === file ? this.writesInProgress.has(file) : this.written.has(file);
      return isOwnWrite ? [] : { input, file };
    });
  }

  clear(): void {
    this.snapshot.clearInputs();
  }
}
