/** What `require('relmod')` loads of this room. The rest loads when it is used. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { PathLike } from '../files/paths';
import { onOptionsChange, options } from '../options';

/** A handler for Express, Connect or `http.createServer`. */
export type Middleware = (request: IncomingMessage, response: ServerResponse, next?: (error?: unknown) => void) => void;

/** Passes each request to the current exports of `path`: an app, a router or a function. */
export function middleware(path: PathLike): Middleware {
  return (require('./middleware') as typeof import('./middleware')).createMiddleware(path);
}

function followOptions(): void {
  if (options.check === 'off' || !(options.cleanup || options.trackReads)) return;
  (require('../effects/install') as typeof import('../effects/install')).installEffects();
}

onOptionsChange(followOptions);
followOptions();
