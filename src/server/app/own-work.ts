/**
 * The timers that the app's own code has started, and the replies that it is waiting for. A shutdown waits for these, but
 * not for what packages do by themselves, such as a connection pool's checks.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { syncBuiltinESMExports } from 'node:module';
import { Socket } from 'node:net';
import timers from 'node:timers';
import promises from 'node:timers/promises';
import { now } from '../../common/time';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { isLoaderScript, stackScripts } from '../../files/call-stack';
import { isRelmodFile, isTracked } from '../../files/tracked';

/** Returns when the work is next due: `undefined` once it has ended, and `Infinity` for a timer after `unref`. */
type Pending = () => number | undefined;

/** A write with no reply by then is not waited for. A log line or a metric may never get one. */
const REPLY_LIMIT_MS = 5000;

const pending = new Map<object, Pending>();
let pruneAt = 0;
const inOwnTimer = new AsyncLocalStorage<true>();

export function trackOwnWork(): void {
  for (const api of [globalThis, timers]) {
    for (const name of ['setTimeout', 'setInterval']) {
      patch(api, name, (proceed, args) => {
        const [callback, ms] = args;
        // A package's interval goes on for good, even if a call from the app started it.
        if (typeof callback !== 'function' || !isCalledByApp(name === 'setInterval')) return proceed();
        let due = now() + (Number(ms) || 0);
        args[0] = function (this: unknown, ...values: unknown[]): unknown {
          due = now() + (Number(ms) || 0);
          return inOwnTimer.run(true, () => Reflect.apply(callback, this, values));
        };
        const timer = proceed() as NodeJS.Timeout & { _destroyed?: boolean };
        add(timer, () => (timer._destroyed ? undefined : timer.hasRef() ? due : Infinity));
        return timer;
      });
    }
  }
  const follow = (tick: Promise<unknown>, ms: unknown): Promise<unknown> => {
    const due = now() + (Number(ms) || 0);
    add(tick, () => due);
    return tick.finally(() => pending.delete(tick));
  };
  patch(promises, 'setTimeout', (proceed, [ms, , options]) =>
    options?.ref !== false && isCalledByApp(false) ? follow(proceed(), ms) : proceed(),
  );
  patch(promises, 'setInterval', (proceed, [ms, , options]) => {
    const ticks: AsyncIterator<unknown> = proceed();
    if (options?.ref !== false && isCalledByApp(true)) patch(ticks, 'next', (next) => follow(next(), ms));
    return ticks;
  });
  patch<Socket>(Socket.prototype, 'write', (proceed, _args, socket) => {
    if (isClient(socket) && (currentRequest() || inOwnTimer.getStore() || isCalledByApp(false)))
      add(socket, awaitingReply(socket));
    return proceed();
  });
  syncBuiltinESMExports();
}

/** Whether some of the app's own work is due by `deadline`. */
export function hasOwnWork(deadline: number): boolean {
  return [...pending.values()].some((due) => (due() ?? Infinity) <= deadline);
}

/** A socket that the app or a package has connected, as against one that a server has accepted, or standard output. */
const isClient = (socket: Socket): boolean => !Reflect.get(socket, 'server') && !('_isStdio' in socket);

function awaitingReply(socket: Socket): Pending {
  const { bytesRead } = socket;
  const giveUpAt = now() + REPLY_LIMIT_MS;
  return () => (socket.destroyed || socket.bytesRead > bytesRead || now() > giveUpAt ? undefined : 0);
}

function add(key: object, work: Pending): void {
  if (pending.size >= pruneAt) {
    for (const [each, due] of pending) if (due() === undefined) pending.delete(each);
    pruneAt = 2 * pending.size + 16;
  }
  pending.set(key, work);
}

/** The search ends at Node's loader, because the modules beyond it only required the caller. */
function isCalledByApp(isDirectly: boolean): boolean {
  const scripts = stackScripts(16).filter((script) => !isRelmodFile(script));
  const end = isDirectly ? 1 : scripts.findIndex(isLoaderScript);
  return (end < 0 ? scripts : scripts.slice(0, end)).some(isTracked);
}
