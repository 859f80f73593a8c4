/** Node's servers, sockets and responses: their kinds, and the internal objects at their `_handle`. */
import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type net from 'node:net';
import type { Exchange } from '../../effects/request';
import { statOf } from '../../files/stamp';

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
/** Whether no listener takes a connection. Packages use such a server to test whether a port is free. */
export const isBare = (server: Server): boolean => server.listeners('connection').every(({ length }) => length === 0);

/** Whether both name the same port number or Unix socket. Their hosts may differ. */
export const isSamePort = (a: net.ListenOptions, b: net.ListenOptions): boolean =>
  a.port === b.port && a.path === b.path;

/** Whether a Unix socket's file is gone. Many apps delete it before they listen. */
export function isUnlinked({ path }: net.ListenOptions): boolean {
  return path !== undefined && !path.startsWith('\0') && process.platform !== 'win32' && !statOf(path);
}

/** An open connection, or the response to a request in flight. */
export type Stream = Exchange & { destroy(): unknown };

/** Whether a response has started to send server-sent events. Headers given to `writeHead` are only in `_header`. */
export function isEventStream(response: Stream): boolean {
  const { _header, stream = response } = response as Partial<ServerResponse> & { _header?: string; stream?: object };
  const head = _header ?? `content-type: ${(stream as ServerHttp2Stream).sentHeaders?.['content-type']}`;
  return /^content-type:\s*text\/event-stream/im.test(head);
}

/** Keeps `stream` in `streams` until it closes. */
export function trackUntilClosed<Each extends Exchange>(streams: Set<Each>, stream: Each): void {
  streams.add(stream.once('close', () => streams.delete(stream)));
}
