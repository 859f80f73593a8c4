/**
 * Ends the process at a restart once it has nothing left to do. Many shutdown handlers close the server but never exit,
 * because a database connection stays open, and each restart would then wait for `SIGKILL`.
 */
import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import timers from 'node:timers';
import { now } from '../../common/time';
import { patch } from '../../effects/patch';
import { limits } from '../limits';
import { hasOwnWork } from './own-work';

const { setInterval } = timers;
const CHECK_MS = 2;
/** The names that Node gives to file operations, lookups, connects, writes and child processes that are under way. */
const BUSY_RESOURCE = /Req|Immediate|(Connect|Write|Shutdown|Process|Query)Wrap/;

/** Calls `runHandlers`, and then `onIdle` once neither they nor the app's own work are pending. In doubt it waits. */
export function runShutdown<Result>(runHandlers: () => Result, onIdle: () => void): Result {
  const deadline = now() + limits.shutdown;
  const inHandlers = new AsyncLocalStorage<true>();
  /** Each function returns whether its promise, timer, request, listener or socket is still waiting. */
  const pending = new Map<unknown, () => boolean>();
  /**
   * A socket's reply and the app's timers run outside the handlers' async context. So once the shutdown waits for one
   * of them, it waits for all new work.
   */
  let countsAll = hasOwnWork(deadline);
  const counts = (): boolean => countsAll || inHandlers.getStore() === true;
  const stdio: unknown[] = [process.stdout, process.stderr];

  // One piece of work may end just before the next begins, so the process has to be idle at two checks in a row.
  let wasIdle = false;
  setInterval(() => {
    const isBusy = hasOwnWork(deadline) || process.getActiveResourcesInfo().some((name) => BUSY_RESOURCE.test(name));
    const isIdle = !isBusy && ![...pending.values()].some((isWaiting) => isWaiting());
    if (isIdle && wasIdle) onIdle();
    wasIdle = isIdle;
  }, CHECK_MS).unref();

  createHook({
    init(id, type, _trigger, resource: { hasRef?(): boolean; _idleTimeout?: number }): void {
      // Outside the handlers, timers are left to `hasOwnWork`, and a promise or a socket may stay open for good.
      const isWork = inHandlers.getStore() || (countsAll && !/^(Timeout|PROMISE|TCPWRAP|TLSWRAP|PIPEWRAP)$/.test(type));
      // Many handlers set a timer of 10 s that forces an exit. One that is due after the limit will never fire.
      if (isWork && (resource._idleTimeout ?? 0) < limits.shutdown)
        pending.set(id, () => resource.hasRef?.() !== false);
    },
    promiseResolve: (id) => pending.delete(id),
    destroy: (id) => pending.delete(id),
  }).enable();
  patch<Socket>(Socket.prototype, ['write', 'end'], (proceed, _args, socket) => {
    if (stdio.includes(socket) || !counts()) return proceed();
    const { bytesRead } = socket;
    countsAll = true;
    pending.set(socket, () => !socket.destroyed && (socket.writableEnded || socket.bytesRead === bytesRead));
    return proceed();
  });
  // A handler that listens for an event is waiting until it removes the listener, as `once` does.
  patch<EventEmitter>(EventEmitter.prototype, 'on', (proceed, [event, listener], emitter) => {
    const isAwaited = inHandlers.getStore() && event !== 'error' && emitter !== process;
    if (isAwaited) pending.set(listener, () => emitter.rawListeners(event).includes(listener));
    return proceed();
  });
  return inHandlers.run(true, runHandlers);
}
