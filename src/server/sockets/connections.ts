/** The connections that the supervisor has passed to this process. It keeps a copy of each, and is told of their fate. */
import { patch } from '../../effects/patch';
import type { ConnectionReport } from '../protocol';
import type { ClientHandle, Socket } from './handle';

export interface PassedConnection {
  number: number;
  /** The bytes that an earlier process has read from it, in base64. */
  replay: string;
}

interface Tracked extends PassedConnection {
  report(report: ConnectionReport): void;
}

const tracked = new WeakMap<ClientHandle, Tracked>();

export function trackConnection(handle: ClientHandle, passed: PassedConnection, report: Tracked['report']): void {
  const { number, replay } = passed;
  tracked.set(handle, { number, replay, report });
  patch(handle, ['close', 'reset'], (proceed) => {
    // The supervisor's copy must close after a `reset`, or the client would get an orderly end.
    const result = proceed();
    tracked.get(handle)?.report({ type: 'closed', number });
    return result;
  });
}

/** Call before anything is read from the connection. Returns the bytes to read first, and on a later call none. */
export function takeConnection(handle: ClientHandle): Buffer | undefined {
  const connection = tracked.get(handle);
  if (!connection) return undefined;
  const { number, replay } = connection;
  connection.replay = '';
  connection.report({ type: 'taken', number });
  return Buffer.from(replay, 'base64');
}

/** For a connection that a cluster's worker will report on. Closing this process's copy is then not reported. */
export function leaveToWorker(handle: ClientHandle): PassedConnection | undefined {
  const connection = tracked.get(handle);
  if (!connection) return undefined;
  // It stays known, because a worker that is closing refuses it, and it is then sent to another.
  connection.report = (): void => {};
  return { number: connection.number, replay: connection.replay };
}

/** Gives the connection to the next process, with the bytes that it must read first. Returns false if that cannot be done. */
export function returnConnection(socket: Socket, replay: () => Buffer): boolean {
  const handle = socket._handle;
  const connection = handle && tracked.get(handle);
  if (!connection || !socket.writable) return false;
  tracked.delete(handle);
  // From now on this process must neither take bytes from the connection, nor write to it or end it.
  handle.readStop();
  handle.readStart = socket._write = socket._writev = socket._final = (): void => {};
  connection.report({ type: 'returned', number: connection.number, replay: replay().toString('base64') });
  socket.destroy();
  return true;
}
