/** Node's internal objects for sockets, found at `server._handle` and `socket._handle`. */
import type net from 'node:net';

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
}

export type Server = net.Server & { _handle: ListeningHandle | null; _pipeName?: string };
export type Socket = net.Socket & { _handle: ClientHandle | null };
