/** The files and folders that count for a restart, as they were when they were used. The app's own writes are no change. */
import { ancestorsOf } from '../common/paths';
import { type FileFilter, FileList } from '../files/file-list';
import { type InputValue, Input, InputSnapshot } from '../files/input';
import { fileStamp } from '../files/stamp';
import { UnfinishedWrites } from './unfinished-writes';

export class FileSnapshot {
  /** The paths that the app has written, created or deleted, and the folders above them. */
  readonly written = new Set<string>();
  private readonly snapshot = new InputSnapshot();
  private readonly writesInProgress = new UnfinishedWrites();

  /** Only the first value of an input counts, because the app may still be using that one. */
  add(input: Input, value: InputValue): void {
    this.snapshot.addInput(input, value);
  }

  /** The file need not exist. */
  addFile(path: string): Input {
    const stamp = fileStamp(path);
    if (!this.snapshot.inputs.has(stamp)) this.add(stamp, stamp.readFresh());
    return stamp;
  }

  /** It is a change if a path that passes `filter` appears or goes. */
  addList(filter: FileFilter): FileList {
    const list = new FileList(filter, this.written);
    this.add(list, list.readFresh());
    return list;
  }

  /** Call as a write begins, and again when it has finished. */
  recordWrite(path: string, isFinished: boolean): void {
    for (const each of ancestorsOf(path)) this.written.add(each);
    this.writesInProgress.record(path, isFinished);
    const stamp = this.writesInProgress.has(path) ? undefined : fileStamp.all.get(path);
    if (stamp && this.snapshot.inputs.has(stamp)) this.snapshot.setInput(stamp, stamp.readFresh());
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
