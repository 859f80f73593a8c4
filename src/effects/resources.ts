/** Watchers, servers, prompts, threads and child processes that a module's own code started. */
import childProcess, { type ChildProcess } from 'node:child_process';
import dgram from 'node:dgram';
import type { EventEmitter } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import readline from 'node:readline';
import readlinePromises from 'node:readline/promises';
import threads from 'node:worker_threads';
import { caller, stopOnUnload } from './owner';
import { type Wrapper, patch } from './patch';

type Closable = EventEmitter & { close(): unknown };

/** `app.listen` is `server.listen` by another name. */
const LISTEN_FORWARDERS = /[\\/]node_modules[\\/](express\d*|connect|koa)[\\/]/;

/** Servers whose sockets `relmod run` passes from one instance to the next. */
export const heldServers = new WeakSet<object>();

export function trackResources(): void {
  patch(
    fs,
    'watch',
    started((watcher: Closable) => watcher.close()),
  );
  patch(fs, 'watchFile', (proceed, args) => {
    const owner = caller();
    const watcher: EventEmitter = proceed();
    const listener = args.at(-1);
    const isOver = (): boolean => !watcher.listeners('change').includes(listener);
    if (owner) stopOnUnload(owner, { stop: () => fs.unwatchFile(args[0], listener), isOver });
    return watcher;
  });
  patch(
    net.Server.prototype,
    'listen',
    started((server: Closable) => heldServers.has(server) || server.close(), LISTEN_FORWARDERS),
  );
  patch(dgram, 'createSocket', started(closeDatagram));
  for (const holder of [readline, readlinePromises]) patch(holder, 'createInterface', started(closePrompt));
  patch(childProcess, ['spawn', 'fork'], started(kill));
  const Worker = new Proxy(threads.Worker, {
    construct(target, args, subclass): object {
      const owner = caller();
      const worker: threads.Worker = Reflect.construct(target, args, subclass);
      if (owner)
        stopOnUnload(owner, {
          stop: () => worker.removeAllListeners('exit').terminate(),
          isOver: () => worker.threadId < 0,
        });
      return worker;
    },
  });
  Object.assign(threads, { Worker });
}

function started<Thing extends EventEmitter>(stop: (thing: Thing) => unknown, through?: RegExp): Wrapper {
  return (proceed) => {
    const owner = caller(through);
    const thing: Thing = proceed();
    if (!owner) return thing;
    let over = false;
    thing.once('close', () => (over = true));
    stopOnUnload(owner, { stop: () => stop(thing), isOver: () => over });
    return thing;
  };
}

function closeDatagram(socket: dgram.Socket): void {
  try {
    socket.close();
  } catch {
    // The module's own hook has just closed it.
  }
}

/** The usual `close` listener ends the process. Node's own, which lets go of the input, is the first. */
function closePrompt(prompt: Closable): void {
  for (const listener of prompt.rawListeners('close').slice(1)) prompt.removeListener('close', listener as () => void);
  prompt.close();
}

/** The usual `exit` listener starts another child, or ends the process. One that is unreferenced was meant to stay. */
function kill(child: ChildProcess & { _handle?: { hasRef?(): boolean } }): void {
  if (child._handle?.hasRef?.() !== false) child.removeAllListeners('exit').removeAllListeners('close').kill();
}
