/** Watches the folders of the files that checks compare. An event is only a hint that a check is worthwhile. */
import { basename, dirname, join, sep } from 'node:path';
import { codeOf } from '../../common/errors';
import { writtenPaths } from '../../effects/writes';
import { reportsEveryWrite } from '../../files/barrier/file-systems';
import { fileStamp, folderStamp } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { Watches, type Watch } from './watches';

export class FolderWatcher {
  /** False once a folder could not be watched, or is on a file system where a write may come with no event. */
  isComplete = true;
  private readonly root: string;
  private readonly onEvent: (path: string) => void;
  private readonly watches = new Watches({ persistent: false });
  /** Each folder of interest. It may have no watch while it is missing. */
  private readonly folders = new Map<string, Watch | undefined>();
  private stampCount = 0;

  constructor(root: string, onEvent: (path: string) => void) {
    this.root = root;
    this.onEvent = onEvent;
  }

  /** Watches the folders that have come into use since the last call, and returns whether there were any. */
  update(): boolean {
    const { size } = this.folders;
    const stampCount = fileStamp.all.size + folderStamp.all.size;
    if (stampCount === this.stampCount) return false;
    this.stampCount = stampCount;
    // Outside the project, most lookups find nothing, and are in busy folders such as the home folder.
    for (const { path, value } of fileStamp.all.values()) {
      if (!this.folders.has(dirname(path)) && (value !== undefined || this.isInside(path)) && isTracked(path))
        this.add(dirname(path));
    }
    for (const { path } of folderStamp.all.values()) if (this.isInside(path) && isTracked(path + sep)) this.add(path);
    return this.folders.size > size;
  }

  private isInside(path: string): boolean {
    return path === this.root || path.startsWith(join(this.root, sep));
  }

  /** A folder's parents are watched too, because they report that it was replaced. */
  private add(dir: string): void {
    if (this.folders.has(dir)) return;
    if (dir !== this.root && this.isInside(dir)) this.add(dirname(dir));
    this.open(dir);
  }

  private open(dir: string): void {
    this.folders.get(dir)?.close();
    this.folders.set(dir, undefined);
    const options = { root: this.isInside(dir) ? this.root : undefined, onError: () => (this.isComplete = false) };
    try {
      const watch = this.watches.watch(dir, options, (type, name) => this.handle(dir, type, name));
      this.folders.set(dir, watch);
      if (process.platform === 'linux' && !reportsEveryWrite(dir)) this.isComplete = false;
    } catch (error) {
      if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR') this.isComplete = false;
    }
  }

  private handle(dir: string, type: string, name: string | null): void {
    if (name === null) return this.onEvent(dir);
    const path = join(dir, name);
    const isRename = type === 'rename';
    // A watcher stays with a folder that was moved or deleted. It reports that under the folder's own name.
    if (isRename && this.folders.has(path)) this.reopen(path);
    else if (isRename && name === basename(dir)) this.reopen(dir);
    // An app that writes a file at each request must not make a burst of saves last for ever.
    if (writtenPaths.has(path)) return;
    const changesListing = isRename && folderStamp.all.has(dirname(path));
    if (changesListing || fileStamp.all.has(path) || this.folders.has(path)) this.onEvent(path);
  }

  private reopen(top: string): void {
    for (const dir of this.folders.keys()) if (dir === top || dir.startsWith(top + sep)) this.open(dir);
  }
}
