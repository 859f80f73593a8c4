/** The part of `server/` that `require('relmod')` loads. The rest is loaded on first use. */
import type { PathLike } from '../common/paths';
import type { Middleware } from './in-place/middleware';

export type { Middleware };

/** Passes each request to the current exports of `path`: an app, a router or a function. */
export function middleware(path: PathLike): Middleware {
  return (require('./in-place/middleware') as typeof import('./in-place/middleware')).createMiddleware(path);
}
