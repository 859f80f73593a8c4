/** Tracks requests in flight. Each finishes on the code that it began with, which must stay loaded until then. */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { type Instance, delayUnload } from '../reload';

export interface Request {
  open: boolean;
  ended: Promise<void>;
}

/** relmod adds up to this many `close` listeners to a response. They must not make Node warn of a leak. */
const OWN_LISTENERS = 5;

const context = new AsyncLocalStorage<Request | undefined>();

/** The request that led to this call, which may have ended since. */
export function currentRequest(): Request | undefined {
  return context.getStore();
}

/** Runs `action` with no current request. A request may trigger a reload, but does not own what the new code starts. */
export function outsideRequests<Result>(action: () => Result): Result {
  return currentRequest() ? context.run(undefined, action) : action();
}

/** An HTTP response or an HTTP/2 stream. Its `close` event ends the request. */
export type Exchange = EventEmitter & { destroyed?: boolean };

/** Runs `handle` as a request, and delays the unloading of `instance` until `exchange` closes. */
export function runRequest<Result>(instance: Instance | undefined, exchange: Exchange, handle: () => Result): Result {
  if (exchange.destroyed || typeof exchange.once !== 'function') return handle();
  if (exchange.getMaxListeners?.() > 0) exchange.setMaxListeners(exchange.getMaxListeners() + OWN_LISTENERS);
  const request = { open: true, ended: new Promise<void>((resolve) => exchange.once('close', resolve)) };
  void request.ended.then(() => (request.open = false));
  if (instance) delayUnload(instance, request.ended);
  return context.run(request, handle);
}
