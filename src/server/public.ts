/** The part of `server/` that `require('relmod')` loads. The rest is loaded on first use. */
import type { PathLike } from '../common/paths';
import type { Middleware } from './middleware';

export type { Middleware };

/** Passes each request to the current exports of `path`: an app, a router or a function. */
export function middleware(path: PathLike): Middleware {
  return (require('./middleware') as typeof import('./middleware')).createMiddleware(path);
}
