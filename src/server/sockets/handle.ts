/** Node's servers and sockets, with the internal objects at their `_handle`. */
import type net from 'node:net';
import { statOf } from '../file-snapshot';

export interface ListeningHandle {
  onconnection?(error: unknown, client?: ClientHandle): void;
  listen(backlog: number): number;
  close(): void;
  ref(): void;
  unref(): void;
  getsockname?(out: object): number;
}

export interface ClientHandle {
  close(callback?: () => void): void;
  readStart(): void;
  readStop(): void;
  reading?: boolean;
}

export type Server = net.Server & { _handle: ListeningHandle | null; _pipeName?: string };
export type Socket = net.Socket & { _handle: ClientHandle | null };

/** The HTTP, HTTPS and HTTP/2 servers have no common class, but all have this method, and no other server has. */
export const speaksHttp = (server: Server): boolean => 'setTimeout' in server;
export const isTls = (server: Server): boolean => 'setSecureContext' in server;
export const isPlainHttp = (server: Server): boolean => 'closeAllConnections' in server && !isTls(server);
export const isBare = (server: Server): boolean => server.listenerCount('connection') === 0;

/** Whether a Unix socket's file is gone. Many apps delete it before they listen. */
export function isUnlinked({ path }: net.ListenOptions): boolean {
  return path !== undefined && !path.startsWith('\0') && process.platform !== 'win32' && !statOf(path);
}
