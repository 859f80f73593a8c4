/**
 * Finds things that run twice after a reload: the old start's connection, timer, thread or child process is still open,
 * and the new start has opened one like it. This catches clients that hold no function of the app.
 */
import { ChildProcess } from 'node:child_process';
import dgram from 'node:dgram';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import timers from 'node:timers';
import type { Worker } from 'node:worker_threads';
import { isRecord } from '../../common/json';
import { isReplaced } from '../../effects/owner';
import { type Wrapper, patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { stackScripts } from '../../files/call-stack';
import { isRelmodFile } from '../../files/tracked';
import type { Instance, MainScript } from '../../reload';
import { packageNameOf } from '../package-name';
import { currentStarter } from './module-runs';

export interface Resource {
  /** Resources with the same key are alike, as two connections to one address are. */
  key: string;
  /** For messages, as in `connection to 127.0.0.1:27017`. */
  description: string;
  /** The module whose start opened the resource. For a request, that is the entry. */
  owner: Instance;
  packageName: string | undefined;
  isOpen(): boolean;
  /** Set for a connection that a request opened. */
  byRequest: boolean;
  /** A `setTimeout` that was set before its owner was replaced. It will fire once, so it is no second job. */
  isOneOff: boolean;
  /** How much has been sent over a connection: now, and when its owner was replaced. */
  bytesSent?: () => number;
  bytesAtReload?: number;
}

type Opened = Pick<Resource, 'isOpen' | 'bytesSent'> & { kind: string; target?: string };

let resources: Resource[] = [];
let pruneAt = 0;

/** `onDuplicate` is called when a resource is opened that may be a duplicate. The old one may be about to close. */
export function trackOpenResources(entry: MainScript, onDuplicate: () => void): void {
  const record = <Thing extends object>(
    thing: Thing,
    describe: (isOpen: (test: (thing: Thing) => boolean) => () => boolean) => Opened,
  ): Thing => {
    const byRequest = currentRequest() !== undefined;
    const owner = byRequest ? thing instanceof net.Socket && entry.instance : currentStarter();
    if (owner && add(owner, byRequest, describe(weakTest(thing)))) onDuplicate();
    return thing;
  };
  const untilClosed: Wrapper = (proceed) => {
    const thing: fs.FSWatcher | dgram.Socket = proceed();
    const kind = thing instanceof dgram.Socket ? 'UDP socket' : 'file watcher';
    return record(thing, () => ({ kind, isOpen: openUntilClose(thing) }));
  };

  for (const api of [globalThis, timers]) {
    for (const name of ['setInterval', 'setTimeout']) {
      patch(api, name, (proceed) =>
        record<{ _destroyed?: boolean }>(proceed(), (when) => ({ kind: name, isOpen: when(isPending) })),
      );
    }
  }
  patch<net.Socket>(net.Socket.prototype, 'connect', (proceed, args, socket) => {
    const result = proceed();
    record(socket, (when) => ({
      kind: 'connection',
      target: addressIn(args),
      isOpen: when(isConnected),
      bytesSent: bytesCounter(socket),
    }));
    return result;
  });
  patch<ChildProcess>(ChildProcess.prototype, 'spawn', (proceed, [{ file }], child) => {
    const result = proceed();
    record(child, (when) => ({ kind: 'child process', target: String(file), isOpen: when(isRunning) }));
    return result;
  });
  // Node announces a new thread in the next tick, but in the context of the code that started it.
  process.on('worker', (worker: Worker) =>
    record(worker, (when) => ({ kind: 'worker thread', isOpen: when(hasThread) })),
  );
  patch(fs, 'watch', untilClosed);
  patch(dgram, 'createSocket', untilClosed);
  syncBuiltinESMExports();
}

const isPending = (timer: { _destroyed?: boolean }): boolean => timer._destroyed === false;
const isConnected = (socket: net.Socket): boolean => !socket.destroyed && !socket.writableEnded;
const isRunning = (child: ChildProcess): boolean =>
  child.exitCode === null && child.signalCode === null && !child.killed;
const hasThread = (worker: Worker): boolean => worker.threadId >= 0;

// These closures are made in functions of their own, so that they hold the resource, and its callbacks, only weakly.
function weakTest<Thing extends object>(thing: Thing): (test: (thing: Thing) => boolean) => () => boolean {
  const ref = new WeakRef(thing);
  return (test) => () => {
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

/** Returns whether the new resource may be a duplicate. */
function add(owner: Instance, byRequest: boolean, { kind, target, isOpen, bytesSent }: Opened): boolean {
  const scripts = stackScripts(20).filter((script) => !isRelmodFile(script));
  const isTimer = kind.startsWith('set');
  // Node's own timers, such as the one that checks an HTTP server's connections, end with the thing that they serve.
  if (isTimer && (scripts[0]?.startsWith('node:') ?? true)) return false;
  const opener = scripts.find((script) => !script.startsWith('node:'));
  const description = isTimer ? 'timer' : target ? `${kind} (${target})` : kind;
  const key = `${kind} ${kind === 'connection' ? '' : opener} ${target}`;
  const isOneOff = kind === 'setTimeout' && !isReplaced(owner);
  const added = {
    key,
    description,
    owner,
    packageName: opener && packageNameOf(opener),
    isOpen,
    byRequest,
    isOneOff,
    bytesSent,
  };
  if (resources.push(added) > pruneAt) dropClosed();
  return resources.some(
    (other) =>
      other.key === key && (isLeftOver(added) ? !isReplaced(other.owner) : isLeftOver(other) && !isReplaced(owner)),
  );
}

const isLeftOver = ({ owner, isOneOff }: Resource): boolean => isReplaced(owner) && !isOneOff;

function dropClosed(): void {
  resources = resources.filter((resource) => resource.isOpen());
  pruneAt = 2 * resources.length + 16;
}

/** Call at each reload, before the new code runs. */
export function recordTraffic(): void {
  dropClosed();
  for (const resource of resources) if (isReplaced(resource.owner)) resource.bytesAtReload = resource.bytesSent?.();
}

/** A resource of replaced code for which the new code has opened a second one. */
export function findDuplicate(): Resource | undefined {
  dropClosed();
  for (const added of resources.filter(({ owner }) => !isReplaced(owner))) {
    const old = resources.filter((other) => other.key === added.key && isLeftOver(other));
    // A pool opens more connections as requests need them, but only after it has used the ones that it has.
    const mayBePool = added.byRequest || old.every(({ byRequest }) => byRequest);
    if (mayBePool && old.some(({ bytesSent, bytesAtReload }) => bytesSent?.() !== bytesAtReload)) continue;
    if (old[0]) return old[0];
  }
  return undefined;
}

/** The package that opened something for `instance` which is still open, if any. */
export function packageWorkingFor(instance: Instance): string | undefined {
  return resources.find(({ owner, packageName, isOpen }) => owner === instance && packageName && isOpen())?.packageName;
}

/** Stops checking the resources of the code that was replaced so far. For when a problem is only reported. */
export function forgetOldResources(): void {
  resources = resources.filter(({ owner }) => !isReplaced(owner));
}
