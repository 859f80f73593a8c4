/** When a module is unloaded, stops the servers, prompts, threads and child processes that it started while it loaded. */
import childProcess, { type ChildProcess } from 'node:child_process';
import dgram from 'node:dgram';
import { EventEmitter } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import readline from 'node:readline';
import readlinePromises from 'node:readline/promises';
import { clearInterval, setInterval } from 'node:timers';
import threads from 'node:worker_threads';
import { stackScripts } from '../files/call-stack';
import { recordCreator } from './creators';
import { endsByItself } from './listeners';
import {
  mayNeedCleanup,
  callerIfLoading,
  ownerIfLoading,
  noteOutsideEffect,
  stopOnUnload,
  stopUnlessClosed,
} from './owner';
import { type Wrapper, patch } from './patch';

type Closable = EventEmitter & { close(): unknown };

const IDLE_CHECK_MS = 5;

/** Packages whose `app.listen` only calls `server.listen`. The server belongs to their caller. */
const LISTEN_FORWARDERS = /[\\/]node_modules[\\/](express\d*|connect|koa)[\\/]/;

/** Servers that must not be closed on unload, because `relmod run` hands their sockets to the next instance. */
export const serversKeptOnUnload = new WeakSet<object>();

/** `parse/hints.ts` has the names of these functions too, to tell when a module needs the patches. */
export function trackResources(): void {
  // Every emitter's constructor calls `init`, so this sees each kind of server being created.
  patch<EventEmitter>(EventEmitter, 'init', (proceed, _args, emitter) => {
    if (emitter instanceof net.Server) recordCreator(emitter);
    return proceed();
  });
  patch(net.Server.prototype, 'listen', stoppedBy(closeServer, LISTEN_FORWARDERS));
  patch(dgram, 'createSocket', stoppedBy(closeUdpSocket));
  for (const api of [readline, readlinePromises]) patch(api, 'createInterface', stoppedBy(closePrompt));
  patch(childProcess, ['spawn', 'fork'], stoppedBy(killChild));
  Object.assign(threads, { Worker: new Proxy(threads.Worker, { construct: constructWorker }) });
  syncBuiltinESMExports();
}

/** Wraps a function that returns a resource. On unload, `stop` is called unless the resource has emitted `close`. */
function stoppedBy<Resource extends EventEmitter>(stop: (resource: Resource) => void, forwarders?: RegExp): Wrapper {
  return (proceed) => {
    noteOutsideEffect();
    const owner = callerIfLoading(forwarders);
    const resource: Resource = proceed();
    if (owner) stopUnlessClosed(owner, resource, stop);
    return resource;
  };
}

function constructWorker(Worker: typeof threads.Worker, args: unknown[], subclass: typeof Worker): threads.Worker {
  const owner = mayNeedCleanup() ? ownerIfLoading(stackScripts(1, constructWorker)[0]) : undefined;
  noteOutsideEffect();
  const worker: threads.Worker = Reflect.construct(Worker, args, subclass);
  const stop = (): unknown => worker.removeAllListeners('exit').terminate();
  if (owner) stopOnUnload(owner, { stop, hasEnded: () => worker.threadId < 0 }, worker);
  return worker;
}

function closeServer(server: Closable & { closeIdleConnections?(): void }): void {
  if (serversKeptOnUnload.has(server)) return;
  server.close();
  // A connection with a request in flight stays open after its response, and would go on getting the old code.
  const timer = setInterval(() => server.closeIdleConnections?.(), IDLE_CHECK_MS).unref();
  server.once('close', () => clearInterval(timer));
}

function closeUdpSocket(socket: dgram.Socket): void {
  try {
    socket.close();
  } catch {
    // The module's own unload hook has just closed the socket, and a second `close` throws.
  }
}

/** Removes the app's `close` listeners, which often exit the process. The first is Node's: it releases the input. */
function closePrompt(prompt: Closable): void {
  if (endsByItself(prompt)) return;
  for (const listener of prompt.rawListeners('close').slice(1)) prompt.removeListener('close', listener as () => void);
  prompt.close();
}

/**
 * Removes the app's listeners first, because they often start another child or exit the process. A child that had
 * `unref` called on it was meant to keep running, and is left alone.
 */
function killChild(child: ChildProcess & { _handle?: { hasRef?(): boolean } }): void {
  if (child._handle?.hasRef?.() !== false) child.removeAllListeners('exit').removeAllListeners('close').kill();
}
