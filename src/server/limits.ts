import { timeLimits } from '../common/time';

/** The time limits of a restart. */
export const limits = timeLimits({
  /** An app that does not answer the supervisor for this long is taken to be in a loop, or paused in a debugger. */
  answer: 5000,
  /** The same, for an app that has just started and has not listened, and so has nothing to finish. */
  answerAtStart: 200,
  /** Requests in flight get this long to finish. */
  drain: 8000,
  /** A GET with no answer by then, such as a long poll, gets a 503. */
  unansweredGet: 1000,
  /** A kept-alive TLS connection stays open this long after a request, because its client may be sending the next. */
  tlsInUse: 500,
  /** The signal waits this long for the app's file operations to finish. */
  fileOperations: 1000,
  /** The app's shutdown handlers get this long. */
  shutdown: 5000,
  /** If the app is still running this long after Ctrl-C, a line says how to kill it. */
  quitHint: 1500,
  /** A line says so if the app has not listened this long after a restart. */
  slowStart: 10_000,
  /** Once the app has listened, the other ports of the last run are held for this long, in case it opens them too. */
  otherPorts: 10_000,
  /** After a reload in place the app must listen within this time, or three times its first start if that is longer. */
  listen: 3000,
  /** A file that changes this soon after two starts in a row may be written by the app's native code. */
  ownWrite: 1000,
  /** An install that shows no progress for this long has failed, or the packages were deleted on purpose. */
  stalledInstall: 30_000,
});
