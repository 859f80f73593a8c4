/** Listeners that a module's own code put on emitters that outlive it. */
import { EventEmitter } from 'node:events';
import { Server, Socket } from 'node:net';
import { Stream } from 'node:stream';
import { type Instance, isUnloaded, loadingInstance } from '../reload';
import { recordCreator } from './creators';
import { caller, isReplaced, stopOnUnload } from './owner';
import { patch } from './patch';
import { type Request, currentRequest } from './request';

type Listener = (...args: unknown[]) => void;

interface Added {
  owner: Instance;
  event: string | symbol;
  listener: Listener;
  request: Request | undefined;
  /** Added in the course of the owner's work to an emitter such as a client's socket, which needs it while it lasts. */
  spared: boolean;
}

/** `once`, and a stream's `on`, reach us through Node's own. */
const FORWARDERS = /^node:(events|internal\/streams\/readable|_http_server)$/;

const added = new WeakMap<EventEmitter, Added[]>();
const madeAtRunTime = new WeakSet<EventEmitter>();

export function trackListeners(): void {
  patch<EventEmitter>(EventEmitter, 'init', (proceed, _args, emitter) => {
    if (!loadingInstance()) madeAtRunTime.add(emitter);
    if (emitter instanceof Server) recordCreator(emitter);
    return proceed();
  });
  patch<EventEmitter>(
    EventEmitter.prototype,
    ['on', 'addListener', 'prependListener'],
    (proceed, [event, listener], emitter) => {
      const owner = typeof listener === 'function' && !isTraffic(emitter) ? caller(FORWARDERS) : undefined;
      if (!owner) return proceed();
      const spared = !loadingInstance() && madeAtRunTime.has(emitter) && !isStandard(emitter);
      const entry = { owner, event, listener, spared, request: currentRequest() };
      const others = (added.get(emitter) ?? []).filter((other) => {
        if (supersedes(entry, other, emitter)) emitter.removeListener(other.event, other.listener);
        else return isAttached(emitter, other);
      });
      const result = proceed();
      added.set(emitter, [...others, entry]);
      if (!spared)
        stopOnUnload(owner, { stop: () => remove(emitter, entry), isOver: () => !isAttached(emitter, entry) });
      return result;
    },
  );
}

function isAttached(emitter: EventEmitter, { event, listener }: Added): boolean {
  return emitter.rawListeners(event).includes(listener);
}

function isStandard(emitter: EventEmitter): boolean {
  return emitter === process || [0, 1, 2].includes((emitter as { fd?: number }).fd ?? -1);
}

/** A request, a response, a client's socket or a file being sent. Each has dozens of listeners, and a stack trace is slow. */
function isTraffic(emitter: EventEmitter): boolean {
  if (
    !(emitter instanceof Stream) ||
    loadingInstance() !== undefined ||
    !madeAtRunTime.has(emitter) ||
    isStandard(emitter)
  )
    return false;
  return !(emitter instanceof Socket) || Reflect.get(emitter, 'server') != null;
}

/** An emitter that loses its last `error` listener would take the process down, so that one waits for a successor. */
function remove(emitter: EventEmitter, { event, listener }: Added): void {
  if (event !== 'error' || emitter.listenerCount(event) > 1) emitter.removeListener(event, listener);
}

/**
 * New code that listens where its old self did shows that the emitter has survived. A signal, a typed command or a
 * request must not be handled twice, so there the old listener goes even while its module's unloading is held back.
 */
function supersedes(next: Added, old: Added, emitter: EventEmitter): boolean {
  if (old.event !== next.event || old.owner.file !== next.owner.file || old.owner.serial >= next.owner.serial)
    return false;
  if (old.request?.open || !isReplaced(old.owner)) return false;
  return old.spared || isUnloaded(old.owner) || isStandard(emitter) || emitter instanceof Server;
}
