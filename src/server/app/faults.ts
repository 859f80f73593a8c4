/** Uncaught errors and `process.exit`: keeps them from ending the process during a reload, and tells a crash from an exit. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { displayPath } from '../../common/messages';
import { callingScript } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import type { Crash } from '../protocol';
import { settings } from '../settings';
import { describeCrash } from './ending';

/** How long after an uncaught error a failing exit is still put down to that error. */
const HANDLER_LIMIT_MS = 10_000;

interface Uncaught {
  /** The error is not kept, because its stack holds the functions that were running. */
  crash: Crash;
  at: number;
  /** The app has no handler for it, or the handler has begun to shut the app down. */
  isFatal: boolean;
}

let lastUncaught: Uncaught | undefined;
/** Set inside the app's `uncaughtException` and `unhandledRejection` handlers, and the callbacks that they start. */
const handling = new AsyncLocalStorage<Uncaught>();

/** Thrown by `process.exit` during a reload, to stop the code that called it. */
export class ExitError extends Error {
  readonly status: unknown;

  constructor(status: unknown, script: string | undefined) {
    super(`${script ? displayPath(script) : 'the app'} called process.exit(${status ?? ''})`);
    this.status = status ?? process.exitCode ?? 0;
  }
}

/** `handle` returns whether it has dealt with an error or an exit. If not, Node deals with it as usual. */
export function catchFaults(handle: (fault: unknown) => boolean): void {
  let stopping = false;
  patch(process, 'emit', (proceed, [event, error]) => {
    if (event === 'SIGINT' || event === 'SIGTERM' || event === settings.signal) stopping = true;
    if (event !== 'uncaughtException' && event !== 'unhandledRejection') return proceed();
    // Keep our own error from the app's handlers, which would probably call `process.exit` again.
    if (error instanceof ExitError) return true;
    if (event === 'uncaughtException' && !stopping && handle(error)) return true;
    const uncaught: Uncaught = { crash: describeCrash(error), at: performance.now(), isFatal: false };
    const wasHandled = handling.run((lastUncaught = uncaught), () => runHandlers(proceed));
    uncaught.isFatal ||= !wasHandled && event === 'uncaughtException';
    return wasHandled;
  });
  patch(process, 'exit', (proceed, [status]) => {
    const exit = new ExitError(status, callingScript(/[\\/]app[\\/]faults\.js$/));
    if (!stopping && handle(exit)) throw exit;
    return proceed();
  });
}

/** Node ends the process if an error handler throws, as one does that calls `process.exit` during a reload. */
function runHandlers(emit: () => boolean): boolean {
  try {
    return emit();
  } catch (error) {
    if (error instanceof ExitError) return true;
    throw error;
  }
}

/** Call when the app closes a server. Returns whether an error handler is doing that, on its way to an exit. */
export function isClosingAfterError(): boolean {
  const uncaught = handling.getStore();
  if (uncaught) lastUncaught = Object.assign(uncaught, { isFatal: true });
  return uncaught !== undefined;
}

/** Call during an exit. Returns the uncaught error that led to it, if one did. */
export function causeOfExit(status: number): Crash | undefined {
  const uncaught = handling.getStore() ?? lastUncaught;
  if (!uncaught || uncaught.isFatal || handling.getStore()) return uncaught?.crash;
  // A handler that waits for a logger or a database can lose its async context.
  const isSoonAfter = performance.now() - uncaught.at < HANDLER_LIMIT_MS;
  return status !== 0 && isSoonAfter && !currentRequest()?.open ? uncaught.crash : undefined;
}
