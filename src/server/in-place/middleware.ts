/** Implements `middleware(path)`, which passes each request to the current version of one file's handler. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { RelmodError, codeOf, describeValue, messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { type PathLike, pathText } from '../../common/paths';
import { outsideRequests, runRequest } from '../../effects/request';
import { awaitSaves } from '../../files/saves';
import { isTracked } from '../../files/tracked';
import { entryAt } from '../../handles/namespace';
import { callingDirectory, fileOf } from '../../handles/targets';
import { loadFile } from '../../loader/handle-load';
import { CheckSchedule, type Instance, type LiveModule, activate, liveModule } from '../../reload';
import { answerPoll, answerWithError, isPoll, send } from '../error-page/answers';
import { describeFailure, placeOf } from '../error-page/failure';

/** A handler for Express, Connect or `http.createServer`. */
export type Middleware = (request: IncomingMessage, response: ServerResponse, next?: (error?: unknown) => void) => void;

type Next = Parameters<Middleware>[2];
type Handler = (request: IncomingMessage, response: ServerResponse, next: Next) => unknown;
type App = Handler & { handle?: unknown; set?: unknown; parent?: unknown; emit(event: string, parent: unknown): void };
/** A handler, and the instance that exported it if its file is tracked. */
type LoadedHandler = { handler: Handler; instance?: Instance };

/** Returns a function that gives the up-to-date handler, or a promise after which to call it again. */
function followHandler(path: PathLike): () => LoadedHandler | Promise<unknown> {
  const text = pathText('middleware', path);
  const directory = callingDirectory();
  // The path may lead to another file by the next check, for example after a rename to `.ts`.
  const resolve = (): LiveModule =>
    liveModule(
      fileOf(
        'middleware',
        entryAt(() => directory, text),
      ),
    );
  const schedule = new CheckSchedule();
  let live = resolve();
  /** Set while a reload waits for a save to finish, for the old code's unload hooks or for a top-level await. */
  let pending: Promise<unknown> | undefined;
  const waitFor = (step: Promise<unknown>): Promise<unknown> => (pending = step.finally(() => (pending = undefined)));

  return () => {
    if (pending) return pending;
    const isDue = isTracked(live.file) && schedule.isDue();
    if (isDue) live = resolve();
    // These two steps give a promise only if they have to wait.
    const saving = isDue ? awaitSaves(live.evictIfStale()) : undefined;
    const unloading = saving ? saving.then(() => live.unloadStale()) : live.unloadStale();
    if (unloading) return waitFor(unloading);
    try {
      const instance = isTracked(live.file) ? live.load() : undefined;
      return { handler: handlerIn(instance ? instance.module?.exports : loadFile(live.file), live.file), instance };
    } catch (error) {
      if (codeOf(error) !== 'RELMOD_NEEDS_AWAIT') throw error;
      return waitFor(live.loadAsync());
    }
  };
}

function handlerIn(exports: unknown, file: string): Handler {
  const handler: unknown = typeof exports === 'function' ? exports : Object(exports).default;
  if (typeof handler === 'function') return handler as Handler;
  const problem = `${displayPath(file)} exports ${describeValue(exports)}`;
  throw new RelmodError('RELMOD_NOT_A_HANDLER', `${problem}. Export an app, a router or a function for middleware.`);
}

export function createMiddleware(path: PathLike): Middleware {
  activate();
  const currentHandler = followHandler(path);
  // Load now, so that a broken file is reported at start-up.
  new Promise((resolve) => resolve(currentHandler())).catch((error: unknown) =>
    log(`${placeOf(describeFailure(error)) ?? String(path)} cannot be served until it is fixed: ${messageOf(error)}`),
  );

  return function relmodMiddleware(request, response, next): unknown {
    const fail = (error: unknown): unknown => {
      // Express does not treat a falsy value or the string `route` as an error, so wrap anything but an object.
      if (next) return next(error && typeof error === 'object' ? error : new Error(messageOf(error), { cause: error }));
      return answerWithError(request, response, describeFailure(error));
    };
    let current: LoadedHandler | Promise<unknown>;
    try {
      current = outsideRequests(currentHandler);
    } catch (error) {
      return fail(error);
    }
    // The request starts again after the wait. Express 4 would not catch an error that the handler throws by then.
    if ('then' in current) return current.then(() => relmodMiddleware(request, response, next), fail).catch(next);
    if (!next && isPoll(request)) return answerPoll(response);
    const { handler, instance } = current;
    const done = next ? mountSubApp(handler as App, request, response, next) : finalHandler(handler, response);
    return runRequest(instance, response, () => handler(request, response, done));
  };
}

/**
 * If the handler is an Express app inside another, does what `parent.use(app)` would: the app inherits its parent's
 * settings, and the returned `next` restores the prototypes that Express swaps on the request and the response.
 */
function mountSubApp(app: App, request: IncomingMessage, response: ServerResponse, next: NonNullable<Next>): Next {
  const { app: parent, baseUrl } = request as { app?: unknown; baseUrl?: string };
  if (!parent || !app.handle || !app.set) return next;
  if (!app.parent && app !== parent) Object.assign(app, { parent, mountpath: baseUrl || '/' }).emit('mount', parent);
  const [requestPrototype, responsePrototype] = [Object.getPrototypeOf(request), Object.getPrototypeOf(response)];
  return (error) => {
    Object.setPrototypeOf(request, requestPrototype);
    Object.setPrototypeOf(response, responsePrototype);
    next(error);
  };
}

/** The `next` to use when the caller gave none. A router needs one, but an app (an emitter) has its own. */
function finalHandler(handler: Handler, response: ServerResponse): Next {
  if ('emit' in handler) return undefined;
  return (error) => {
    if (error) console.error(error);
    if (response.headersSent) response.destroy();
    else if (error) send(response, 500, 'Internal Server Error\n');
    else send(response, 404, 'Not Found\n');
  };
}
