/** Finds out why the process exits. Many apps catch an uncaught error, log it, close their server and only then exit. */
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
    lastUncaught = uncaught;
    const wasHandled: boolean = handling.run(uncaught, proceed);
    if (!wasHandled && event === 'uncaughtException') uncaught.isFatal = true;
    return wasHandled;
  });
}

/** Call when the app closes a server. Returns whether an error handler is doing that, on its way to an exit. */
export function isClosingAfterError(): boolean {
  const uncaught = handling.getStore();
  if (!uncaught) return false;
  uncaught.isFatal = true;
  lastUncaught = uncaught;
  return true;
}

/** Calls `listener` as the process exits, after the app's own `exit` handlers. */
export function afterExitHandlers(listener: (status: number) => void): void {
  patch(process, 'emit', (proceed, [event, status]) => {
    try {
      return proceed();
    } finally {
      if (event === 'exit') listener(status);
    }
  });
}

/** Call during an exit. Returns the uncaught error that led to it, if one did. */
export function causeOfExit(status: number): Crash | undefined {
  const uncaught = handling.getStore() ?? lastUncaught;
  if (!uncaught) return undefined;
  if (handling.getStore() || uncaught.isFatal) return uncaught.crash;
  // A handler that waits for a logger or a database can lose its async context. An exit from a request is not its doing.
  const mayBeHandler = status !== 0 && now() - uncaught.at < HANDLER_LIMIT_MS && !currentRequest()?.open;
  return mayBeHandler ? uncaught.crash : undefined;
}

/** Installing or creating the module that an error names must start the app again. */
function stillMissing(error: unknown): MissingModule | undefined {
  const { specifier, from, isImport } = missingModuleIn(error) ?? {};
  if (!specifier) return undefined;
  const dir = from ? dirname(from) : process.cwd();
  const syntax = isImport && !isPath(specifier) ? 'import' : 'require';
  return resolution(dir, specifier, syntax).readFresh() === undefined ? { dir, specifier, syntax } : undefined;
}
