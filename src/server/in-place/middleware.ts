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
import { answerPoll, answerWithError, isPoll } from '../error-page/answers';
import { describeFailure, placeOf } from '../error-page/failure';

/** A handler for Express, Connect or `http.createServer`. */
export type Middleware = (request: IncomingMessage, response: ServerResponse, next?: (error?: unknown) => void) => void;

type Next = Parameters<Middleware>[2];
type Handler = (request: IncomingMessage, response: ServerResponse, next: Next) => unknown;
type App = Handler & { handle?: unknown; set?: unknown; parent?: unknown; emit(event: string, parent: unknown): void };
/** A handler, and the instance that exported it if its file is tracked. */
type LoadedHandler = { handler: Handler; instance?: Instance };

/** The file that one call of `middleware(path)` serves. */
class HandlerFile {
  private readonly schedule = new CheckSchedule();
  /** Resolves the path again, since it may lead to another file by now, for example after a rename to `.ts`. */
  private readonly resolve: () => LiveModule;
  private module: LiveModule;
  /** Set while a reload waits for a save to finish, for the old code's unload hooks or for a top-level await. */
  private pending: Promise<unknown> | undefined;

  constructor(path: PathLike) {
    const text = pathText('middleware', path);
    const directory = callingDirectory();
    const baseDirectory = (): string => directory;
    this.resolve = () => liveModule(fileOf('middleware', entryAt(baseDirectory, text)));
    this.module = this.resolve();
  }

  /** Returns the up-to-date handler. If a reload has to wait, returns a promise: call again once it resolves. */
  current(): LoadedHandler | Promise<unknown> {
    if (this.pending) return this.pending;
    const unloading = this.unloadStale();
    if (unloading) return this.waitFor(unloading);
    try {
      return this.load();
    } catch (error) {
      if (codeOf(error) !== 'RELMOD_NEEDS_AWAIT') throw error;
      return this.waitFor(this.module.loadAsync());
    }
  }

  private waitFor(step: Promise<unknown>): Promise<unknown> {
    return (this.pending = step.finally(() => (this.pending = undefined)));
  }

  /** Checks for edits if a check is due, and unloads the stale modules. Returns a promise if that has to wait. */
  private unloadStale(): Promise<void> | undefined {
    if (!isTracked(this.module.file)) return undefined;
    if (!this.schedule.isDue()) return this.module.unloadStale();
    this.module = this.resolve();
    const saving = awaitSaves(this.module.check());
    return saving ? saving.then(() => this.module.unloadStale()) : this.module.unloadStale();
  }

  private load(): LoadedHandler {
    const { file } = this.module;
    const instance = isTracked(file) ? this.module.load() : undefined;
    const exports = instance ? instance.module?.exports : loadFile(file);
    const handler: unknown = typeof exports === 'function' ? exports : exports?.default;
    if (typeof handler === 'function') return { handler: handler as Handler, instance };
    const problem = `${displayPath(file)} exports ${describeValue(exports)}`;
    throw new RelmodError('RELMOD_NOT_A_HANDLER', `${problem}. Export an app, a router or a function for middleware.`);
  }
}

export function createMiddleware(path: PathLike): Middleware {
  activate();
  const file = new HandlerFile(path);
  // Load now, so that a broken file is reported at start-up.
  const warn = (error: unknown): void =>
    log(`${placeOf(describeFailure(error)) ?? String(path)} cannot be served until it is fixed: ${messageOf(error)}`);
  try {
    Promise.resolve(file.current()).catch(warn);
  } catch (error) {
    warn(error);
  }

  return function relmodMiddleware(request, response, next): unknown {
    const fail = (error: unknown): unknown => {
      // Express does not treat a falsy value or the string `route` as an error, so wrap anything but an object.
      if (next) return next(error && typeof error === 'object' ? error : new Error(messageOf(error), { cause: error }));
      return answerWithError(request, response, describeFailure(error));
    };
    let current: LoadedHandler | Promise<unknown>;
    try {
      current = outsideRequests(() => file.current());
    } catch (error) {
      return fail(error);
    }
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
  const prototypes = [request, response].map((each) => [each, Object.getPrototypeOf(each)]);
  return (error) => {
    for (const [each, prototype] of prototypes) Object.setPrototypeOf(each, prototype);
    next(error);
  };
}

/** The `next` to use when the caller gave none. A router needs one, but an app (an emitter) has its own. */
function finalHandler(handler: Handler, response: ServerResponse): Next {
  if ('emit' in handler) return undefined;
  return (error) => {
    if (error) console.error(error);
    if (response.headersSent) return void response.destroy();
    response.writeHead(error ? 500 : 404, { 'content-type': 'text/plain; charset=utf-8' });
    response.end(error ? 'Internal Server Error\n' : 'Not Found\n');
  };
}
