import type { IncomingMessage, ServerResponse } from 'node:http';
import { RelmodError, codeOf, describeValue, messageOf } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { type PathLike, pathText } from '../common/paths';
import { outsideRequests, serve } from '../effects/request';
import { awaitSaves } from '../files/saves';
import { isTracked } from '../files/tracked';
import { entryAt } from '../handles/namespace';
import { callingDirectory, fileOf } from '../handles/targets';
import { loadFile } from '../loader/handle-load';
import { CheckSchedule, type Instance, activate, liveModule } from '../reload';
import { answerBroken, answerPoll, isPoll } from './error-page/answers';
import { describeFailure } from './error-page/failure';
import type { Middleware } from './public';

type Next = Parameters<Middleware>[2];
type Handler = (request: IncomingMessage, response: ServerResponse, next: Next) => unknown;
type App = Handler & { handle?: unknown; set?: unknown; parent?: unknown; emit(event: string, parent: unknown): void };

interface Current {
  handler: Handler;
  instance?: Instance;
}

/** The file behind one `middleware(path)`. */
class Source {
  private readonly schedule = new CheckSchedule();
  /** A reload that is waiting for a save to end, the old code's hooks or a top-level await. Requests wait for it in turn. */
  pending: Promise<unknown> | undefined = undefined;
  private file: string;
  private readonly find: () => string;

  constructor(path: PathLike) {
    const text = pathText('middleware', path);
    const dir = callingDirectory();
    this.find = () =>
      fileOf(
        'middleware',
        entryAt(() => dir, text),
      );
    this.file = this.find();
  }

  /** Gives the handler, or else has set `pending`. */
  current(): Current | undefined {
    this.prepare();
    if (this.pending) return undefined;
    try {
      return this.load();
    } catch (error) {
      if (codeOf(error) !== 'RELMOD_NEEDS_AWAIT') throw error;
      this.pending = liveModule(this.file)
        .loadAsync()
        .finally(() => (this.pending = undefined));
      return undefined;
    }
  }

  /** Checks, and unloads what is stale. */
  private prepare(): void {
    if (this.pending || !isTracked(this.file)) return;
    const due = this.schedule.isDue();
    if (due) this.file = this.find();
    const live = liveModule(this.file);
    const unload = (): Promise<void> | undefined => live.unloadStale();
    const wait = (due ? awaitSaves(live.check())?.then(unload) : undefined) ?? unload();
    this.pending = wait?.then(() => (this.pending = undefined));
  }

  private load(): Current {
    const instance = isTracked(this.file) ? liveModule(this.file).load() : undefined;
    const exports = instance ? instance.module?.exports : loadFile(this.file);
    const handler: unknown = typeof exports === 'function' ? exports : exports?.default;
    if (typeof handler === 'function') return { handler: handler as Handler, instance };
    const message = `${displayPath(this.file)} exports ${describeValue(exports)}. Export an app, a router or a function for middleware.`;
    throw new RelmodError('RELMOD_NOT_A_HANDLER', message);
  }
}

export function createMiddleware(path: PathLike): Middleware {
  activate();
  const source = new Source(path);
  const warn = (error: unknown): void =>
    log(`${describeFailure(error).place ?? String(path)} cannot be served until it is mended: ${messageOf(error)}`);
  try {
    if (!source.current()) source.pending?.catch(warn);
  } catch (error) {
    warn(error);
  }

  return function relmodMiddleware(request, response, next): unknown {
    const refuse = (error: unknown): unknown => {
      // Express takes a falsy value, and the word `route`, for no error at all.
      if (next) return next(error && typeof error === 'object' ? error : new Error(messageOf(error), { cause: error }));
      return answerBroken(request, response, describeFailure(error));
    };
    let current: Current | undefined;
    try {
      current = outsideRequests(() => source.current());
    } catch (error) {
      return refuse(error);
    }
    if (!current) return source.pending?.then(() => relmodMiddleware(request, response, next), refuse).catch(next);
    if (!next && isPoll(request)) return answerPoll(response);
    const { handler, instance } = current;
    return serve(instance, response, () =>
      handler(request, response, mounted(handler as App, request, response, next) ?? ending(handler, response)),
    );
  };
}

/** Does for an Express app what `parent.use(app)` would: it inherits settings, and gives the request back as it was. */
function mounted(app: App, request: IncomingMessage, response: ServerResponse, next: Next): Next {
  const { app: parent, baseUrl } = request as { app?: unknown; baseUrl?: string };
  if (!next || !parent || !app.handle || !app.set) return next;
  if (!app.parent && app !== parent) Object.assign(app, { parent, mountpath: baseUrl || '/' }).emit('mount', parent);
  const prototypes = [request, response].map((each) => [each, Object.getPrototypeOf(each)]);
  return (error) => {
    for (const [each, prototype] of prototypes) Object.setPrototypeOf(each, prototype);
    next(error);
  };
}

/** A router needs a `next` to call. An app, which is an emitter, has a final handler of its own. */
function ending(handler: Handler, response: ServerResponse): Next {
  if ('emit' in handler) return undefined;
  return (error) => {
    if (error) console.error(error);
    if (response.headersSent) return void response.destroy();
    response.writeHead(error ? 500 : 404, { 'content-type': 'text/plain; charset=utf-8' });
    response.end(error ? 'Internal Server Error\n' : 'Not Found\n');
  };
}
