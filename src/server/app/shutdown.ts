/**
 * Ends the process at a restart once it has nothing left to do. Many shutdown handlers close the server but never exit,
 * because a database connection stays open, and each restart would then wait for `SIGKILL`.
 *
 * A shutdown waits for the timers and queries of the app's own code, and for whatever begins after the signal. It does not
 * wait for what packages do by themselves, such as a connection pool's checks.
 */
import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import { Socket } from 'node:net';
import timers from 'node:timers';
import promises from 'node:timers/promises';
import { now } from '../../common/time';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { isLoaderScript, stackScripts } from '../../files/call-stack';
import { delay } from '../../files/saves';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { limits } from '../limits';

const { setInterval } = timers;
const CHECK_MS = 2;
/** A write with no reply by then is not waited for. A log line or a metric may never get one. */
const REPLY_LIMIT_MS = 5000;
/** The names that Node gives to file operations, lookups, connects, writes and child processes that are under way. */
const BUSY_RESOURCE = /Req|Immediate|(Connect|Write|Shutdown|Process|Query)Wrap/;
const FILE_OPERATION = /^(FSReq|CloseReq|FileHandleCloseReq)/;
/** The types of async resource that a package may keep for good. They count only if a shutdown handler creates them. */
const LASTING_RESOURCE = /^(Timeout|PROMISE|TCPWRAP|TLSWRAP|PIPEWRAP)$/;

/** The fields of Node's async resources that show what they are doing. */
interface Resource {
  hasRef?(): boolean;
  _idleTimeout?: number;
  buffer?: unknown;
  ondone?: unknown;
}

/** The work that has begun. Each function says whether a shutdown must wait for it now, or that it is over for good. */
const work = new Map<unknown, () => boolean | 'ended'>();
let pruneAtSize = 0;
/** When the supervisor will kill the process. It is `Infinity` until the signal comes. */
let deadline = Infinity;
const inOwnTimer = new AsyncLocalStorage<true>();
const inHandlers = new AsyncLocalStorage<true>();

/** Call before the app loads. */
export function trackOwnWork(): void {
  trackTimers();
  trackQueries();
  syncBuiltinESMExports();
}

/** A request may leave a write under way. If the signal ended the process then, the file could be left empty. */
export async function awaitFileOperations(): Promise<void> {
  const giveUpAt = now() + limits.fileOperations;
  while (now() < giveUpAt && process.getActiveResourcesInfo().some((name) => FILE_OPERATION.test(name))) await delay(1);
}

/** Calls `runHandlers`, and then `onIdle` once no work is left. */
export function runShutdown<Result>(runHandlers: () => Result, onIdle: () => void): Result {
  deadline = now() + limits.shutdown;
  // One piece of work may end just before the next begins, so the process has to be idle at two checks in a row.
  let wasIdle = false;
  setInterval(() => {
    const isNodeBusy = process.getActiveResourcesInfo().some((name) => BUSY_RESOURCE.test(name));
    const isIdle = !isNodeBusy && ![...work.values()].some((mustWait) => mustWait() === true);
    if (isIdle && wasIdle) onIdle();
    wasIdle = isIdle;
  }, CHECK_MS).unref();
  trackNewWork();
  return inHandlers.run(true, runHandlers);
}

function addWork(key: unknown, mustWait: () => boolean | 'ended'): void {
  if (work.size >= pruneAtSize) {
    for (const [each, state] of work) if (state() === 'ended') work.delete(each);
    pruneAtSize = 2 * work.size + 16;
  }
  work.set(key, mustWait);
}

function trackTimers(): void {
  for (const api of [globalThis, timers]) {
    for (const name of ['setTimeout', 'setInterval']) {
      patch(api, name, (proceed, args) => {
        const [callback, ms] = args;
        if (typeof callback !== 'function' || !isOwnTimer(name)) return proceed();
        let due = dueAfter(ms);
        args[0] = function (this: unknown, ...values: unknown[]): unknown {
          due = dueAfter(ms);
          return inOwnTimer.run(true, () => Reflect.apply(callback, this, values));
        };
        const timer = proceed() as NodeJS.Timeout & { _destroyed?: boolean };
        addWork(timer, () => (timer._destroyed ? 'ended' : timer.hasRef() && due <= deadline));
        return timer;
      });
    }
  }
  const track = (tick: Promise<unknown>, ms: unknown): Promise<unknown> => {
    const due = dueAfter(ms);
    addWork(tick, () => due <= deadline);
    return tick.finally(() => work.delete(tick));
  };
  patch(promises, 'setTimeout', (proceed, [ms, , options]) =>
    options?.ref !== false && isOwnTimer('setTimeout') ? track(proceed(), ms) : proceed(),
  );
  patch(promises, 'setInterval', (proceed, [ms, , options]) => {
    const ticks: AsyncIterator<unknown> = proceed();
    if (options?.ref !== false && isOwnTimer('setInterval')) patch(ticks, 'next', (next) => track(next(), ms));
    return ticks;
  });
}

/** A write to a socket is taken for a query, which lasts until a reply comes. After `end`, it lasts until the close. */
function trackQueries(): void {
  patch<Socket>(Socket.prototype, ['write', 'end'], (proceed, _args, socket) => {
    const isShuttingDown = deadline < Infinity;
    if ('_isStdio' in socket || !(isShuttingDown || isOwnQuery(socket))) return proceed();
    const { bytesRead } = socket;
    const giveUpAt = now() + REPLY_LIMIT_MS;
    addWork(socket, () => {
      const isAnswered = socket.bytesRead > bytesRead && !socket.writableEnded;
      return isAnswered || socket.destroyed || now() > giveUpAt ? 'ended' : true;
    });
    return proceed();
  });
}

/** From the signal on: tracks each async resource, such as a promise or a compression, and the handlers' listeners. */
function trackNewWork(): void {
  // Node opens these at their first use, which must not look like new work.
  void [process.stdout, process.stderr];
  createHook({
    init(id, type, _trigger, resource: Resource): void {
      if (LASTING_RESOURCE.test(type) && !inHandlers.getStore()) return;
      // Many handlers set a timer of 10 s that forces an exit. It would never fire.
      if (dueAfter(resource._idleTimeout) <= deadline) work.set(id, () => isWorking(type, resource));
    },
    promiseResolve: (id) => work.delete(id),
    destroy: (id) => work.delete(id),
  }).enable();
  // A handler that listens for an event is waiting until it removes the listener, as `once` does.
  patch<EventEmitter>(EventEmitter.prototype, 'on', (proceed, [event, listener], emitter) => {
    const isAwaited = inHandlers.getStore() && event !== 'error' && emitter !== process;
    if (isAwaited) work.set(listener, () => emitter.rawListeners(event).includes(listener));
    return proceed();
  });
}

/** Most resources are destroyed when their work ends. The kinds that are named here last until they are garbage collected. */
function isWorking(type: string, resource: Resource): boolean {
  // Each operation on one of these is a resource of its own.
  if (/^(FILEHANDLE|DIRHANDLE|DNSCHANNEL)$/.test(type)) return false;
  if (type === 'ZLIB') return Boolean(resource.buffer);
  // A job of `node:crypto`, such as RANDOMBYTESREQUEST, has no callback if it was run synchronously.
  if (type.endsWith('REQUEST') && type !== 'HTTPCLIENTREQUEST') return resource.ondone !== undefined;
  return resource.hasRef?.() !== false;
}

const dueAfter = (ms: unknown): number => now() + (Number(ms) || 0);

/** A package's interval goes on for good, even if a call from the app started it, so only the direct caller counts. */
function isOwnTimer(name: string): boolean {
  return (name === 'setInterval' ? callingScripts().slice(0, 1) : callingScripts()).some(isTracked);
}

/** A write to a socket that a server has accepted is an answer, and not a query. */
function isOwnQuery(socket: Socket): boolean {
  if (Reflect.get(socket, 'server')) return false;
  return currentRequest() !== undefined || inOwnTimer.getStore() || callingScripts().some(isTracked);
}

/** The list ends at Node's loader, because the modules beyond it only required the caller. */
function callingScripts(): string[] {
  const scripts = stackScripts(17).filter((script) => !isRelmodFile(script));
  const end = scripts.findIndex(isLoaderScript);
  return end < 0 ? scripts : scripts.slice(0, end);
}
