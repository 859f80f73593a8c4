/** The files and folders that count for a restart, as they were when they were used. The app's own writes are no change. */
import { basename } from 'node:path';
import { type FileFilter, FileList } from '../files/file-list';
import { Input, InputSnapshot } from '../files/input';
import { OwnWrites } from '../files/own-writes';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { TEMPORARY_FILE } from '../files/watcher';

/** Whether an entry counts in a folder that the app has listed. An editor's temporary file does not. */
export const countsInListing = (path: string): boolean => isTracked(path) && !TEMPORARY_FILE.test(basename(path));

export class FileSnapshot extends InputSnapshot {
  readonly ownWrites = new OwnWrites();

  /** The file need not exist. */
  addFile(path: string): Input {
    const stamp = fileStamp(path);
    if (!this.inputs.has(stamp)) this.addInput(stamp, stamp.readFresh());
    return stamp;
  }

  /** It is a change if a path that passes `filter` appears or goes. */
  addList(filter: FileFilter): FileList {
    const list = new FileList(filter, this.ownWrites);
    this.addInput(list, list.readFresh());
    return list;
  }

  /** Call as a write begins, and again when it has finished. */
  recordWrite(path: string, isFinished: boolean): void {
    this.ownWrites.record(path, isFinished);
    if (this.ownWrites.isUnderWay(path)) return;
    // What the app has written is now the content to compare with, so a later edit by hand is still a change.
    const stamp = fileStamp.all.get(path);
    if (stamp && this.inputs.has(stamp)) this.setInput(stamp, stamp.readFresh());
  }

  /** The inputs that have changed as of the current check, each with the file to name. A change is returned only once. */
  takeChanges(): { input: Input; file: string }[] {
    return this.changedInputs().flatMap((input) => {
      const file = input.changedFile(this.inputs.get(input));
      this.setInput(input, input.value);
      // `recordWrite` has dealt with the app's finished writes to this file, which leaves those in progress. But if the
      // input now leads to another file, as a `require` can, any write may be the one that created it.
      const isOwnWrite = file === input.path ? this.ownWrites.isUnderWay(file) : this.ownWrites.isOwnChange(file);
      return isOwnWrite ? [] : { input, file };
    });
  }
}
