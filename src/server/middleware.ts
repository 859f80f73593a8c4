import type { IncomingMessage, ServerResponse } from 'node:http';
import { RelmodError, codeOf, describe, messageOf } from '../errors';
import { outsideRequests, serve } from '../effects/request';
import { type PathLike, pathText } from '../files/paths';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { entryAt } from '../handles/namespace';
import { callingDirectory, fileOf } from '../handles/targets';
import { loadFile } from '../loader/hook';
import { activate, checkSlot, loadSlot, unloadAhead } from '../reload/live';
import { loadAwaiting } from '../reload/load-async';
import { isDue } from '../reload/pace';
import { slotFor } from '../reload/registry';
import { say, shown } from '../report';
import { answerBroken, answerPoll, isPoll } from './answers';
import { describeFailure } from './failure';
import type { Middleware } from './public';
import { awaitSaves } from './saves';

type Next = Parameters<Middleware>[2];
type Handler = (request: IncomingMessage, response: ServerResponse, next: Next) => unknown;
type App = Handler & { handle?: unknown; set?: unknown; parent?: unknown; emit(event: string, parent: unknown): void };

interface Current {
  handler: Handler;
  instance?: Instance;
}

/** The file behind one `middleware(path)`. */
class Source {
  lookedAt = NaN;
  /** A reload that is waiting for a save to end, the old code's hooks or a top-level await. Requests wait for it in turn. */
  pending: Promise<void> | undefined = undefined;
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
      this.pending = loadAwaiting(slotFor(this.file)).finally(() => (this.pending = undefined));
      return undefined;
    }
  }

  /** Checks, and unloads what is stale. */
  private prepare(): void {
    if (this.pending || !isTracked(this.file)) return;
    const due = isDue(this);
    if (due) this.file = this.find();
    const slot = slotFor(this.file);
    const unload = (): Promise<void> | undefined => unloadAhead(slot);
    const wait = (due ? awaitSaves(checkSlot(slot).changed)?.then(unload) : undefined) ?? unload();
    this.pending = wait?.then(() => (this.pending = undefined));
  }

  private load(): Current {
    const instance = isTracked(this.file) ? loadSlot(slotFor(this.file)) : undefined;
    const exports = instance ? instance.module?.exports : loadFile(this.file);
    const handler: unknown = typeof exports === 'function' ? exports : exports?.default;
    if (typeof handler === 'function') return { handler: handler as Handler, instance };
    const message = `${shown(this.file)} exports ${describe(exports)}. Export an app, a router or a function for middleware.`;
    throw new RelmodError('RELMOD_NOT_A_HANDLER', message);
  }
}

export function createMiddleware(path: PathLike): Middleware {
  activate();
  const source = new Source(path);
  const warn = (error: unknown): void =>
    say(`${describeFailure(error).place ?? String(path)} cannot be served until it is mended: ${messageOf(error)}`);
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
