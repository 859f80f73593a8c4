/**
 * Ends the process at a restart once the app's shutdown handlers have finished. Many handlers close the server but never
 * exit, because a database connection stays open, and each restart would then wait for `SIGKILL`.
 */
import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import { setInterval } from 'node:timers';
import { patch } from '../../effects/patch';

const CHECK_MS = 10;

/** Calls `runHandlers`, and exits when nothing that they started is pending. In doubt it leaves the process running. */
export function exitAfter<Result>(runHandlers: () => Result): Result {
  const inHandlers = new AsyncLocalStorage<true>();
  /** Each function returns whether its promise, timer, request, listener or socket is still waiting. */
  const pending = new Map<unknown, () => boolean>();
  /** The reply to a write arrives outside the handlers' async context, so from then on all new work counts. */
  let hasWritten = false;
  const isHandlersWork = (): boolean => hasWritten || inHandlers.getStore() === true;
  const stdio: unknown[] = [process.stdout, process.stderr];

  let wasIdle = false;
  setInterval(() => {
    const isIdle = ![...pending.values()].some((isWaiting) => isWaiting());
    if (isIdle && wasIdle) process.exit();
    wasIdle = isIdle;
  }, CHECK_MS).unref();

  createHook({
    init(id, _type, _trigger, resource: { hasRef?(): boolean }): void {
      if (isHandlersWork()) pending.set(id, () => resource.hasRef?.() !== false);
    },
    promiseResolve: (id) => pending.delete(id),
    destroy: (id) => pending.delete(id),
  }).enable();
  patch<Socket>(Socket.prototype, ['write', 'end'], (proceed, _args, socket) => {
    if (stdio.includes(socket) || !isHandlersWork()) return proceed();
    const { bytesRead } = socket;
    hasWritten = true;
    pending.set(socket, () => !socket.destroyed && (socket.writableEnded || socket.bytesRead === bytesRead));
    return proceed();
  });
  patch<EventEmitter>(EventEmitter.prototype, 'on', (proceed, [event, listener], emitter) => {
    const isAwaited = inHandlers.getStore() && event !== 'error' && emitter !== process;
    if (isAwaited) pending.set(listener, () => emitter.rawListeners(event).includes(listener));
    return proceed();
  });
  return inHandlers.run(true, runHandlers);
}
