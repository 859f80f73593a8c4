/** A request in flight. It finishes on the code it began with, so that code, and what it started, must outlast it. */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { options } from '../common/options';
import { type Instance, delayUnload } from '../reload';

export class Request {
  open = true;
  private readonly actions: (() => void)[] = [];

  afterwards(action: () => void): void {
    this.actions.push(action);
  }

  end(): void {
    this.open = false;
    for (const action of this.actions.splice(0)) action();
  }
}

const context = new AsyncLocalStorage<Request | undefined>();

/** The request that led to this call, which may have ended since. */
export function currentRequest(): Request | undefined {
  return context.getStore();
}

/** A reload is set off by a request, but what the new code starts is no part of it. */
export function outsideRequests<Result>(action: () => Result): Result {
  return currentRequest() ? context.run(undefined, action) : action();
}

/** The response, or the HTTP/2 stream. */
export type Exchange = EventEmitter & { destroyed?: boolean };

/** Runs `handle` as a request on `instance`, in flight until `exchange` closes. */
export function serve<Result>(instance: Instance | undefined, exchange: Exchange, handle: () => Result): Result {
  if (exchange.destroyed || typeof exchange.once !== 'function') return handle();
  const request = new Request();
  if (instance) request.afterwards(delayUnload(instance));
  exchange.once('close', () => request.end());
  // Following a context slows every promise before Node 24, so only the options that need it pay.
  return options.cleanup || options.trackReads ? context.run(request, handle) : handle();
}
