/** What the barrier and its worker share. */
import type { MessagePort } from 'node:worker_threads';

/** Cells of the shared `Int32Array`. */
export const Cell = {
  /** Counts the worker's answers: one when it is ready, then one for each cookie and each request to watch. */
  answers: 0,
  /** The last answer: whether a folder is watched or, for a cookie, whether a `Report` was posted. */
  yes: 1,
} as const;

export interface Setup {
  cells: Int32Array;
  /** Takes folders to watch, and gives reports. */
  port: MessagePort;
  /** A path to the cookie file. */
  cookie: string;
  /** So many events between two cookies may have overflowed the kernel's queue, which libuv does not pass on. */
  flood: number;
}

/** What happened since the last cookie. */
export interface Report {
  /** Paths that were written, made, removed or renamed. */
  touched: string[];
  /** Folders that are no longer watched, because they or a folder above them changed. */
  dropped: string[];
}
