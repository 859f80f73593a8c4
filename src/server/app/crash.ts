/** Tells a crash from an exit. Many apps catch an uncaught error, log it, close their server and only then exit. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { dirname } from 'node:path';
import { now } from '../../common/time';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { isPath, resolution } from '../../resolve/resolution';
import { describeFailure, missingModuleIn } from '../error-page/failure';
import type { Crash, MissingModule } from '../protocol';

/** How long after an uncaught error a failing exit is still put down to that error. */
const HANDLER_LIMIT_MS = 10_000;

interface Uncaught {
  crash: Crash;
  at: number;
  /** The app has no handler for it, or the handler has begun to shut the app down. */
  isFatal: boolean;
}

let lastUncaught: Uncaught | undefined;
/** Set inside the app's `uncaughtException` and `unhandledRejection` handlers, and the callbacks that they start. */
const handling = new AsyncLocalStorage<Uncaught>();

export function watchForCrashes(): void {
  patch(process, 'emit', (proceed, [event, error]) => {
    if (event !== 'uncaughtException' && event !== 'unhandledRejection') return proceed();
    const crash = { failure: describeFailure(error), missing: stillMissing(error) };
    const uncaught: Uncaught = { crash, at: now(), isFatal: false };
    const wasHandled: boolean = handling.run((lastUncaught = uncaught), proceed);
    uncaught.isFatal ||= !wasHandled && event === 'uncaughtException';
    return wasHandled;
  });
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
  const isSoonAfter = now() - uncaught.at < HANDLER_LIMIT_MS;
  return status !== 0 && isSoonAfter && !currentRequest()?.open ? uncaught.crash : undefined;
}

/** Installing or creating the module that an error names must start the app again. */
function stillMissing(error: unknown): MissingModule | undefined {
  const { specifier, from, isImport } = missingModuleIn(error) ?? {};
  if (!specifier) return undefined;
  const dir = from ? dirname(from) : process.cwd();
  const syntax = isImport && !isPath(specifier) ? 'import' : 'require';
  return resolution(dir, specifier, syntax).readFresh() === undefined ? { dir, specifier, syntax } : undefined;
}
