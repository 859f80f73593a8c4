/** The shared memory layout and the messages between the barrier and its worker. */
import type { MessagePort } from 'node:worker_threads';

/** Indexes into the shared `Int32Array`. */
export const Cell = {
  /** Counts the worker's answers: one when it is ready, then one for each cookie and each request to watch. */
  answers: 0,
  /** The last answer: whether a folder is watched or, for a cookie, whether a `Report` was posted. */
  result: 1,
} as const;

export interface Setup {
  cells: Int32Array;
  /** Carries folders to watch to the worker, and reports back from it. */
  port: MessagePort;
  /** A path to the cookie file. */
  cookie: string;
  /**
   * After this many events between two cookies, assume that the kernel's queue overflowed. libuv does not report that.
   */
  maxEvents: number;
}

/** The changes since the previous cookie. */
export interface Report {
  /** Paths that were written, made, removed or renamed. */
  touched: string[];
  /** Folders that are no longer watched, because they or a folder above them changed. */
  dropped: string[];
}
