/** Removes the listeners that a module added while it loaded, such as those on `process` or on a shared event bus. */
import { EventEmitter } from 'node:events';
import { type Instance, isActive, isUnloaded } from '../reload';
import { isNoLongerLive, callerIfLoading, stopOnUnload } from './owner';
import { patch } from './patch';

type Listener = (...args: unknown[]) => void;

interface Subscription {
  owner: Instance;
  emitter: EventEmitter;
  event: string | symbol;
  /** Weak, so that this record does not keep old code alive once the listener has been removed. */
  listener: WeakRef<Listener>;
}

export type OwnedListener = Pick<Subscription, 'owner' | 'event'> & { listener: Listener };

/** Node's own files that call the patched methods on the user's behalf, as `once` and a stream's `on` do. */
const FORWARDERS = /^node:(events|internal\/streams\/readable|_http_server)$/;
/** `_http_server` is left out for a server, or the listeners that its constructor adds would count as the app's. */
const SERVER_FORWARDERS = /^node:events$/;

const subscriptions = new WeakMap<EventEmitter, Subscription[]>();

export function trackListeners(): void {
  const { prototype } = EventEmitter;
  const isAlias = prototype.addListener === prototype.on;
  patch<EventEmitter>(prototype, ['on', 'prependListener'], (proceed, [event, listener], emitter) => {
    const owner = callerIfLoading(isServer(emitter) ? SERVER_FORWARDERS : FORWARDERS);
    const result = proceed();
    if (owner) record({ owner, emitter, event, listener: new WeakRef(listener) });
    return result;
  });
  // Under Node, `addListener` and `on` are one function. Keep them so.
  if (isAlias) prototype.addListener = prototype.on;
}

/** The listeners that the app's own modules added to `emitter` while they loaded. */
export function listenersOn(emitter: EventEmitter): OwnedListener[] {
  const attached = (subscriptions.get(emitter) ?? []).filter(isAttached);
  return attached.map(({ owner, event, listener }) => ({ owner, event, listener: listener.deref() as Listener }));
}

function record(added: Subscription): void {
  const earlier = subscriptions.get(added.emitter) ?? [];
  for (const old of earlier) if (supersedes(added, old)) remove(old);
  // `isAttached` copies every listener of the event, so it is asked only about those of old modules.
  const stillNeeded = earlier.filter((old) => old.owner.state === 'live' || isAttached(old));
  subscriptions.set(added.emitter, [...stillNeeded, added]);
  if (endsByItself(added.emitter)) return;
  stopOnUnload(added.owner, { stop: () => detach(added), hasEnded: () => !isAttached(added) });
}

/**
 * Whether `emitter` is a stream that will come to an end, such as a file's, or is a `readline` on one. A caller may be
 * waiting for that end, so its listeners stay. Sockets and the standard input do not count, as they may never end.
 */
export function endsByItself(emitter: EventEmitter): boolean {
  const stream = (emitter as { input?: EventEmitter }).input ?? emitter;
  return 'pipe' in Object(stream) && !('remoteAddress' in stream) && !isProcessOrStdio(stream);
}

function remove({ emitter, event, listener }: Subscription): void {
  const attached = listener.deref();
  if (attached) emitter.removeListener(event, attached);
}

function isAttached({ emitter, event, listener }: Subscription): boolean {
  return emitter.rawListeners(event).includes(listener.deref() as Listener);
}

/** Removes the listener, unless it is the last one for `error`: an unhandled `error` event would crash the process. */
function detach(subscription: Subscription): void {
  if (subscription.event !== 'error' || subscription.emitter.listenerCount('error') > 1) remove(subscription);
}

/**
 * Whether `added` replaces `old`, because a newer instance of the same file now listens for the same event. On
 * `process`, stdio and servers, the old listener is removed even while a request delays its module's unloading, since
 * a signal, a typed line or a request must not be handled twice.
 */
function supersedes(added: Subscription, { owner, emitter, event }: Subscription): boolean {
  if (added.event !== event || added.owner.file !== owner.file || !isNoLongerLive(owner) || !isActive()) return false;
  return isUnloaded(owner) || isProcessOrStdio(emitter) || isServer(emitter);
}

function isProcessOrStdio(emitter: EventEmitter): boolean {
  return emitter === process || [0, 1, 2].includes((emitter as { fd?: number }).fd ?? -1);
}

/** `instanceof` would need `node:net`, which is slow to load. */
const isServer = (emitter: EventEmitter): boolean => 'getConnections' in Object(emitter);
