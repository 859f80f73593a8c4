/** Reports each connection, timer, watcher, thread and child process that is opened, whether by the app or by a package. */
import { ChildProcess } from 'node:child_process';
import dgram from 'node:dgram';
import type { EventEmitter } from 'node:events';
import net from 'node:net';
import { sep } from 'node:path';
import timers from 'node:timers';
import type { Worker } from 'node:worker_threads';
import { isRecord } from '../common/json';
import { stackScripts } from '../files/call-stack';
import { type Wrapper, patch } from './patch';

/** Holds the resource itself only weakly, and so does not keep its callbacks alive. */
export interface Opened {
  kind:
    | 'setInterval'
    | 'setTimeout'
    | 'connection'
    | 'child process'
    | 'worker thread'
    | 'file watcher'
    | 'UDP socket'
    | 'listener';
  /** A connection's address, a child process's program, or a listener's event. */
  target?: string;
  /** Identifies the emitter that a listener is on. */
  emitter?: number;
  isOpen(): boolean;
  bytesSent?(): number;
}

let listener: ((opened: Opened) => void) | undefined;

export function onOpened(replacement: (opened: Opened) => void): void {
  listener = replacement;
}

/** The scripts on the stack, for a listener to call. The first is the one that opened the resource. */
export function openingScripts(): string[] {
  const scripts = stackScripts(24);
  // Skip this function and the listener, up to the wrapper in this file that called it.
  return scripts.slice(scripts.indexOf(__filename, 1)).filter((script) => !script.startsWith(__dirname + sep));
}

const emitterNumbers = new WeakMap<EventEmitter, number>();
let emitterCount = 0;

/** For a listener that a package adds, as when it pipes a logger to a transport. The app's own are removed at unload. */
export function reportListener(emitter: EventEmitter, event: string | symbol, added: object): void {
  if (!listener) return;
  if (!emitterNumbers.has(emitter)) emitterNumbers.set(emitter, ++emitterCount);
  const isOpen = weakly(added, isListeningTo(new WeakRef(emitter), event));
  listener({ kind: 'listener', target: String(event), emitter: emitterNumbers.get(emitter), isOpen });
}

function isListeningTo(emitter: WeakRef<EventEmitter>, event: string | symbol): (added: object) => boolean {
  return (added) =>
    emitter
      .deref()
      ?.rawListeners(event)
      .includes(added as () => void) ?? false;
}

export function trackOpening(): void {
  const reporting =
    <Self>(describe: (result: never, args: unknown[], self: Self) => Opened): Wrapper<Self> =>
    (proceed, args, self) => {
      const result: unknown = proceed();
      listener?.(describe(result as never, args, self));
      return result;
    };
  for (const api of [globalThis, timers]) {
    for (const kind of ['setInterval', 'setTimeout'] as const)
      patch(
        api,
        kind,
        reporting((timer) => ({ kind, isOpen: weakly(timer, isPending) })),
      );
  }
  patch(
    net.Socket.prototype,
    'connect',
    reporting((_result, args, socket: net.Socket) => ({
      kind: 'connection',
      target: addressIn(args),
      isOpen: weakly(socket, isConnected),
      bytesSent: bytesCounter(socket),
    })),
  );
  patch(
    ChildProcess.prototype,
    'spawn',
    reporting((_result, _args, child: ChildProcess) => ({
      kind: 'child process',
      target: child.spawnfile,
      isOpen: weakly(child, isRunning),
    })),
  );
  patch(
    dgram,
    'createSocket',
    reporting((socket) => ({ kind: 'UDP socket', isOpen: openUntilClose(socket) })),
  );
  // Node announces a new thread in the next tick, but in the async context of the code that started it.
  process.on('worker', (worker: Worker) => listener?.({ kind: 'worker thread', isOpen: weakly(worker, hasThread) }));
}

const isPending = (timer: { _destroyed?: boolean }): boolean => timer._destroyed === false;
const isConnected = (socket: net.Socket): boolean => !socket.destroyed && !socket.writableEnded;
const isRunning = (child: ChildProcess): boolean =>
  child.exitCode === null && child.signalCode === null && !child.killed;
const hasThread = (worker: Worker): boolean => worker.threadId >= 0;

// These closures are made in functions of their own, so that they hold the resource, and its callbacks, only weakly.
function weakly<Thing extends object>(thing: Thing, test: (thing: Thing) => boolean): () => boolean {
  const ref = new WeakRef(thing);
  return () => {
    const current = ref.deref();
    return current !== undefined && test(current);
  };
}

function bytesCounter(socket: net.Socket): () => number {
  const ref = new WeakRef(socket);
  return () => ref.deref()?.bytesWritten ?? 0;
}

function openUntilClose(emitter: NodeJS.EventEmitter): () => boolean {
  let open = true;
  emitter.once('close', () => (open = false));
  return () => open;
}

/** `connect` takes a port and a host, a path, an object, or Node's own array with that object in it. */
function addressIn(args: unknown[]): string {
  const [first, second] = args.flat();
  const { host, port, path } = (isRecord(first) ? first : { port: first, host: second }) as Record<string, unknown>;
  return typeof path === 'string' && !port ? path : `${typeof host === 'string' ? host : 'localhost'}:${String(port)}`;
}
