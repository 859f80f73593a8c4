/** Removes a module's listeners from emitters that outlive the module, such as `process` or a shared event bus. */
import { EventEmitter } from 'node:events';
import { Server, Socket } from 'node:net';
import { Stream } from 'node:stream';
import { type Instance, isUnloaded, loadingInstance } from '../reload';
import { recordCreator } from './creators';
import { reportListener } from './opened';
import { directCaller, isReplaced, stopOnUnload } from './owner';
import { patch } from './patch';
import { type Request, currentRequest } from './request';

type Listener = (...args: unknown[]) => void;

interface Subscription {
  owner: Instance;
  emitter: EventEmitter;
  event: string | symbol;
  /** Weak, so that this record does not keep old code alive once the listener has been removed. */
  listener: WeakRef<Listener>;
  request: Request | undefined;
  /** Set if the emitter is probably short-lived. A WebSocket, for example, needs its listeners until it closes. */
  survivesUnload: boolean;
}

export type OwnedListener = Pick<Subscription, 'owner' | 'event'> & { listener: Listener };

const ADD_METHODS = ['on', 'addListener', 'prependListener'];
/** Node's own files that call the patched methods on the user's behalf, as `once` and a stream's `on` do. */
const FORWARDERS = /^node:(events|internal\/streams\/readable|_http_server)$/;
/** The listeners that `http.Server`'s constructor adds are the server's own, even if the app called it directly. */
const SERVER_FORWARDERS = /^node:events$/;

const subscriptions = new WeakMap<EventEmitter, Subscription[]>();
/** Emitters that were created while no module was loading. */
const createdAfterLoad = new WeakSet<EventEmitter>();

let isIgnoredKind: (emitter: EventEmitter) => boolean = () => false;

/** Stops tracking listeners on the short-lived emitters that `test` accepts. The caller must see that those are closed. */
export function ignoreShortLived(test: (emitter: EventEmitter) => boolean): void {
  isIgnoredKind = test;
}

const isIgnored = (emitter: EventEmitter): boolean => isIgnoredKind(emitter) && isShortLived(emitter);

export function trackListeners(): void {
  // Every emitter's constructor calls `EventEmitter.init`.
  patch<EventEmitter>(EventEmitter, 'init', (proceed, _args, emitter) => {
    if (!loadingInstance()) createdAfterLoad.add(emitter);
    if (emitter instanceof Server && !isIgnored(emitter)) recordCreator(emitter);
    return proceed();
  });
  patch<EventEmitter>(EventEmitter.prototype, ADD_METHODS, (proceed, [event, listener], emitter) => {
    if (isIgnored(emitter)) return proceed();
    const forwarders = emitter instanceof Server ? SERVER_FORWARDERS : FORWARDERS;
    const owner = typeof listener === 'function' && !isRequestStream(emitter) ? directCaller(forwarders) : undefined;
    if (!owner && typeof listener === 'function' && (emitter === process || loadingInstance()))
      reportListener(emitter, event, listener);
    if (!owner) return proceed();
    const added = {
      owner,
      emitter,
      event,
      listener: new WeakRef(listener),
      request: currentRequest(),
      survivesUnload: isShortLived(emitter),
    };
    const earlier = subscriptions.get(emitter) ?? [];
    for (const old of earlier) if (supersedes(added, old)) remove(old);
    const remaining = earlier.filter((old) => !supersedes(added, old) && isAttached(old));
    const result = proceed();
    subscriptions.set(emitter, [...remaining, added]);
    if (!added.survivesUnload) stopOnUnload(owner, { stop: () => detach(added), hasEnded: () => !isAttached(added) });
    return result;
  });
}

/** The listeners that the app's own code has on `emitter`. */
export function listenersOn(emitter: EventEmitter): OwnedListener[] {
  const attached = (subscriptions.get(emitter) ?? []).filter(isAttached);
  return attached.map(({ owner, event, listener }) => ({ owner, event, listener: listener.deref() as Listener }));
}

function remove({ emitter, event, listener }: Subscription): void {
  const attached = listener.deref();
  if (attached) emitter.removeListener(event, attached);
}

function isAttached({ emitter, event, listener }: Subscription): boolean {
  return emitter.rawListeners(event).includes(listener.deref() as Listener);
}

function isProcessOrStdio(emitter: EventEmitter): boolean {
  return emitter === process || [0, 1, 2].includes((emitter as { fd?: number }).fd ?? -1);
}

/** Guesses that an emitter is short-lived if it was created after loading, and no module is loading now. */
function isShortLived(emitter: EventEmitter): boolean {
  return !loadingInstance() && createdAfterLoad.has(emitter) && !isProcessOrStdio(emitter);
}

/**
 * Whether this is a request, a response, a client's socket or a file being sent. These are not tracked: each gets
 * dozens of listeners, and finding a listener's owner takes a stack trace, which is slow.
 */
function isRequestStream(emitter: EventEmitter): boolean {
  if (!(emitter instanceof Stream) || !isShortLived(emitter)) return false;
  return !(emitter instanceof Socket) || Reflect.get(emitter, 'server') != null;
}

/** Removes the listener, unless it is the last one for `error`: an unhandled `error` event would crash the process. */
function detach(subscription: Subscription): void {
  if (subscription.event !== 'error' || subscription.emitter.listenerCount('error') > 1) remove(subscription);
}

/**
 * Whether `added` replaces `old`, because a newer instance of the same file now listens for the same event. That also
 * shows that the emitter was not short-lived after all. On `process`, stdio and servers, the old listener is removed
 * even while its module's unloading is delayed, since a signal, a typed line or a request must not be handled twice.
 */
function supersedes(added: Subscription, old: Subscription): boolean {
  const { owner, emitter } = old;
  const isNewerInstance = added.owner.file === owner.file && added.owner.serial > owner.serial;
  if (added.event !== old.event || !isNewerInstance || old.request?.open || !isReplaced(owner)) return false;
  return old.survivesUnload || isUnloaded(owner) || isProcessOrStdio(emitter) || emitter instanceof Server;
}
