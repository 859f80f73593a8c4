/** Stops the watchers, servers, prompts, threads and child processes that a module started, when it is unloaded. */
import childProcess, { type ChildProcess } from 'node:child_process';
import dgram from 'node:dgram';
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import readline from 'node:readline';
import readlinePromises from 'node:readline/promises';
import threads from 'node:worker_threads';
import { options } from '../common/options';
import { type Access, type Progress, observeFs } from '../files/observer';
import type { Instance } from '../reload';
import { directCaller, instanceOfScript, stopOnUnload } from './owner';
import { type Wrapper, patch } from './patch';

type Closable = EventEmitter & { close(): unknown };

/** Packages whose `app.listen` only calls `server.listen`. The server belongs to their caller. */
const LISTEN_FORWARDERS = /[\\/]node_modules[\\/](express\d*|connect|koa)[\\/]/;

/** Servers that must not be closed on unload, because `relmod run` hands their sockets to the next instance. */
export const heldServers = new WeakSet<object>();

/** Node never closes the file of a stream that was not ended, so each reload would leak the app's log files. */
const openFiles = new FinalizationRegistry<number>((fd) => fs.close(fd, () => {}));

export function trackResources(): void {
  observeFs({ wants: (_path, kind) => options.cleanup && (kind === 'watch' || kind === 'write'), onAccess: trackFile });
  patch(net.Server.prototype, 'listen', stoppedBy(close, LISTEN_FORWARDERS));
  patch(dgram, 'createSocket', stoppedBy(closeUdpSocket));
  for (const api of [readline, readlinePromises]) patch(api, 'createInterface', stoppedBy(closePrompt));
  patch(childProcess, ['spawn', 'fork'], stoppedBy(killChild));
  Object.assign(threads, { Worker: new Proxy(threads.Worker, { construct: constructWorker }) });
}

/** Wraps a function that returns a resource. On unload, `stop` is called unless the resource has emitted `close`. */
function stoppedBy<Resource extends EventEmitter>(stop: (resource: Resource) => void, forwarders?: RegExp): Wrapper {
  return (proceed) => {
    const owner = directCaller(forwarders);
    const resource: Resource = proceed();
    if (owner) stopUnlessClosed(owner, resource, stop);
    return resource;
  };
}

function stopUnlessClosed<Resource extends EventEmitter>(
  owner: Instance,
  resource: Resource,
  stop: (resource: Resource) => void,
): void {
  let closed = false;
  resource.once('close', () => (closed = true));
  stopOnUnload(owner, { stop: () => stop(resource), hasEnded: () => closed });
}

function trackFile({ path, kind, name, args, script }: Access): Progress | undefined {
  if (name === 'createWriteStream') return { onReturn: (stream) => closeWhenCollected(stream as fs.WriteStream, args) };
  const owner = kind === 'watch' ? instanceOfScript(script) : undefined;
  if (!owner) return undefined;
  const onReturn = (watcher: unknown): void => {
    // `fs.promises.watch` returns an iterator.
    if (!(watcher instanceof EventEmitter)) return;
    if (name === 'watch') return stopUnlessClosed(owner, watcher as Closable, close);
    // Node shares one watcher among all who call `watchFile` for a file, so only this call's listener is removed.
    const listener = args.at(-1) as () => void;
    const hasEnded = (): boolean => !watcher.listeners('change').includes(listener);
    stopOnUnload(owner, { stop: () => fs.unwatchFile(path, listener), hasEnded });
  };
  return { onReturn };
}

/** A logger that is still in use may hold the stream, so the file is closed only once nothing can write to it. */
function closeWhenCollected(stream: fs.WriteStream, args: readonly unknown[]): void {
  const given = args[1] as { fd?: unknown; fs?: unknown; autoClose?: boolean } | undefined;
  if (given?.fd !== undefined || given?.fs || given?.autoClose === false) return;
  stream.prependOnceListener('open', (fd) => openFiles.register(stream, fd, stream));
  stream.prependOnceListener('close', () => openFiles.unregister(stream));
}

function constructWorker(Worker: typeof threads.Worker, args: unknown[], subclass: typeof Worker): threads.Worker {
  const owner = directCaller();
  const worker: threads.Worker = Reflect.construct(Worker, args, subclass);
  const stop = (): unknown => worker.removeAllListeners('exit').terminate();
  if (owner) stopOnUnload(owner, { stop, hasEnded: () => worker.threadId < 0 });
  return worker;
}

function close(resource: Closable): void {
  if (!heldServers.has(resource)) resource.close();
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
