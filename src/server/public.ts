/** The part of `server/` that `require('relmod')` loads. The rest is loaded on first use. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { PathLike } from '../common/paths';

/** A handler for Express, Connect or `http.createServer`. */
export type Middleware = (request: IncomingMessage, response: ServerResponse, next?: (error?: unknown) => void) => void;

/** Passes each request to the current exports of `path`: an app, a router or a function. */
export function middleware(path: PathLike): Middleware {
  return (require('./middleware') as typeof import('./middleware')).createMiddleware(path);
}
