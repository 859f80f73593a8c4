/** Gets the app's connections from the supervisor, on a system where the app must not accept. See `SUPERVISOR_ACCEPTS`. */
import type { Channel } from '../app/channel';
import { type Address, SUPERVISOR_ACCEPTS } from '../protocol';
import type { Handle, Server } from './port';

let supervisor: Channel | undefined;
/** The open listening sockets, by the supervisor's name for them. */
const listeners = new Map<string, Handle>();
/** The sockets that would keep the process alive if they really listened. */
const referenced = new Set<Handle>();

export function receiveConnections(channel: Channel): void {
  if (!SUPERVISOR_ACCEPTS) return;
  supervisor = channel;
  channel.on('connection', ({ listenerId, number }, handle) => {
    const listener = listeners.get(listenerId);
    if (!listener) return (handle as Handle).close();
    void channel.send({ type: 'taken', number });
    listener.onconnection(0, handle as Handle);
  });
}

/** A named pipe cannot be passed to another process, so the app accepts on it itself. */
export function isAcceptedBySupervisor({ port }: Address): boolean {
  return supervisor !== undefined && port >= 0;
}

/** Calls `bind`, in which Node creates the server's socket and listens on it, and keeps that socket from accepting. */
export function bindWithoutAccepting(server: Server, bind: () => void): void {
  let value = server._handle;
  const set = (handle: Handle | null): void => {
    if ((value = handle)) preventAccepting(handle);
  };
  Object.defineProperty(server, '_handle', { get: () => value, set });
  try {
    bind();
  } finally {
    Object.defineProperty(server, '_handle', { value, writable: true });
  }
}

export function preventAccepting(handle: Handle): void {
  // `listen` reports a port that is in use, and so does `getsockname`.
  handle.listen = (): number => handle.getsockname?.({}) ?? 0;
}

/** Asks the supervisor, which knows `handle` as `id`, for its connections until it is closed. */
export function askForConnections(id: string, handle: Handle): void {
  const close = handle.close.bind(handle);
  handle.ref = (): void => keepAlive(handle, listeners.has(id));
  handle.unref = (): void => keepAlive(handle, false);
  handle.close = (...args): void => {
    listeners.delete(id);
    handle.unref();
    close(...args);
  };
  listeners.set(id, handle);
  if (handle.hasRef()) handle.ref();
  void supervisor?.send({ type: 'listening', id });
}

function keepAlive(handle: Handle, wanted: boolean): void {
  if (wanted) referenced.add(handle);
  else referenced.delete(handle);
  process.channel?.[referenced.size > 0 ? 'ref' : 'unref']();
}
