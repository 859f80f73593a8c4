/** What the barrier and its worker share. */
import { statfsSync } from 'node:fs';
import type { MessagePort } from 'node:worker_threads';

/** The `statfs` types of ext2/3/4, XFS, Btrfs, tmpfs, ramfs, overlayfs, ZFS, F2FS and bcachefs. */
const LOCAL_FILE_SYSTEMS = new Set([
  0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x858458f6, 0x794c7630, 0x2fc12fc1, 0xf2f52010, 0xca451a4e,
]);

/** Whether `dir` is on a local file system of Linux, where inotify sees every write. Throws if `dir` is missing. */
export const reportsEveryWrite = (dir: string): boolean => LOCAL_FILE_SYSTEMS.has(statfsSync(dir).type >>> 0);

/** Indexes into the shared `Int32Array`. */
export const Cell = {
  /** Counts the worker's answers: one when it is ready, then one for each marker and each request to watch. */
  answers: 0,
  /** The last answer: whether a folder is watched or, for a marker, whether a `Report` was posted. */
  result: 1,
} as const;

export interface Setup {
  cells: Int32Array;
  /** Carries folders to watch to the worker, and reports back from it. */
  port: MessagePort;
  /** A path to the marker file. */
  marker: string;
}

/** The changes since the previous marker. */
export interface Report {
  /** Paths that were written, made, removed or renamed. */
  touched: Set<string>;
  /** A folder has come or gone, or events may have been lost. Anything may have changed, and nothing is watched now. */
  startsOver: boolean;
}
