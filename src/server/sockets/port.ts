/**
 * One address that the app listens on: its server, and the connections and requests that are open there. This is in the
 * app's process. The supervisor has a `HeldPort` for the same address.
 */
import { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { ServerHttp2Session } from 'node:http2';
import type { ListenOptions } from 'node:net';
import { now } from '../../common/time';
import { serversKeptOnUnload } from '../../effects/resources';
import type { Instance } from '../../reload';
import type { RequestLike } from '../error-page/answers';
import { takeConnection } from './connections';
import {
  type ClientHandle,
  type ListeningHandle,
  type Server,
  type Socket,
  type Stream,
  isEventStream,
  isPlainHttp,
  isTls,
  speaksHttp,
  trackUntilClosed,
} from './handle';
import { dropListeners, retire, unretire } from './old-server';

/** Decides when a new connection or request may go on to the app. */
export interface RequestGate {
  connection(port: Port, accept: () => void): void;
  request(port: Port, event: string, args: unknown[]): void;
}

/** An HTTP/1 connection, plain or inside TLS. */
export interface HttpConnection {
  /** The requests that the app has begun, and not finished. */
  inFlight: number;
  /** Its `bytesRead` after the last request. If it has grown since, part of another request has been read. */
  idleBytes: number;
  /** When it was opened, or its last request ended. */
  activeAt: number;
}

const REQUEST_EVENTS = new Set(['request', 'checkContinue', 'checkExpectation', 'upgrade', 'connect', 'stream']);

export const ports = new Set<Port>();
export const responsesInFlight = (): [Stream, RequestLike][] => [...ports].flatMap((port) => [...port.responses]);

/** True while an event is being delivered. HTTP/2 emits `request` from inside `stream`, which has passed the gate. */
let delivering = false;

export class Port {
  readonly options: ListenOptions;
  handle!: ListeningHandle;
  server!: Server;
  // Only a reload in place uses these three.
  /** The server has been replaced, and no new one has listened yet. */
  detached = false;
  /** The modules that called `listen`. When one of them is reloaded, the app is expected to listen here again. */
  owners: readonly Instance[] = [];
  /** `listen` was called while a module loaded. From a callback, the stack may not show all the owners. */
  ownersKnown = false;
  // What is open. A restart waits for these, or hands them on.
  /** The open HTTP/1 connections, until they are upgraded. */
  readonly connections = new Map<Socket, HttpConnection>();
  /** The TLS connections whose handshake has not ended, by the client's address and port. */
  readonly handshakes = new Set<string>();
  readonly sessions = new Set<ServerHttp2Session>();
  /** WebSockets, and connections to a server that does not speak HTTP. They stay with the code that accepted them. */
  readonly rawConnections = new Set<Stream>();
  /** The responses to the requests in flight, each with what was asked. */
  readonly responses = new Map<Stream, RequestLike>();
  /** When a request or a TLS handshake last ended. */
  activeAt = -Infinity;
  private readonly gate: RequestGate;
  private readonly intercepted = new WeakSet<Server>();
  private nodeOnConnection: ListeningHandle['onconnection'];

  constructor(options: ListenOptions, gate: RequestGate) {
    this.options = options;
    this.gate = gate;
    ports.add(this);
  }

  /** The open connections that would never end by themselves. */
  streams(): Stream[] {
    return [...this.rawConnections, ...[...this.responses.keys()].filter(isEventStream)];
  }

  /** Call once `server` is listening on `handle`. */
  attach(server: Server, handle: ListeningHandle): void {
    if (this.server && this.server !== server) dropListeners(this.server);
    this.server = server;
    this.handle = handle;
    this.detached = false;
    unretire(server);
    serversKeptOnUnload.add(server);
    this.interceptConnections();
    if (!this.intercepted.has(server)) this.interceptEvents(server);
  }

  /** Takes the handle away from its server. Ends its streams, so that their clients reconnect to the new code. */
  detach(): void {
    if (this.detached) return;
    this.detached = true;
    const { server, handle } = this;
    const nothing = (): void => {};
    handle.ref();
    // The old code may still close its server, or ask for its address. It gets a stand-in, which cannot close the socket.
    const getsockname = handle.getsockname?.bind(handle);
    server._handle = { listen: () => 0, close: nothing, ref: nothing, unref: nothing, getsockname };
    retire(server);
    for (const stream of this.streams()) stream.destroy();
  }

  /** Closes the socket of a detached port. */
  close(): void {
    ports.delete(this);
    this.handle.close();
    dropListeners(this.server);
    for (const [socket, { inFlight }] of this.connections) if (inFlight === 0) socket.destroy();
  }

  /** Emits an event on the current server, whichever server parsed the request. */
  deliver(event: string, args: unknown[]): boolean {
    delivering = true;
    try {
      return this.server.emit(event, ...args);
    } finally {
      delivering = false;
    }
  }

  /** Counts a request as in flight until its `response` closes. */
  trackRequest(response: Stream, asked: RequestLike): void {
    this.responses.set(response, asked);
    const socket = asked.socket as Socket;
    const connection = this.connections.get(socket);
    if (connection) connection.inFlight++;
    response.once('close', () => {
      this.activeAt = now();
      this.responses.delete(response);
      if (!connection) return;
      const request = asked as IncomingMessage;
      connection.inFlight--;
      connection.activeAt = this.activeAt;
      // The rest of a body may arrive after the response has been sent.
      if (request.complete) connection.idleBytes = socket.bytesRead;
      else request.once('end', () => (connection.idleBytes = socket.bytesRead));
    });
  }

  /** A cluster's primary replaces `onconnection` when the server has begun to listen, so this is called again then. */
  interceptConnections(): void {
    if (this.handle.onconnection !== this.waitAtGate) this.nodeOnConnection = this.handle.onconnection;
    this.handle.onconnection = this.waitAtGate;
  }

  private readonly waitAtGate = (error: unknown, client?: ClientHandle): void => {
    const accept = (): void => this.nodeOnConnection?.call(this.handle, error, client);
    if (error || !client) accept();
    else this.gate.connection(this, accept);
  };

  /** A kept-alive connection stays with the server that accepted it, so a replaced server sends its events here too. */
  private interceptEvents(server: Server): void {
    this.intercepted.add(server);
    const { emit } = server;
    server.emit = (event: string, ...args: unknown[]): boolean => {
      if (event === 'connection') this.onConnection(server, args[0] as Socket);
      if (event === 'secureConnection') this.onSecureConnection(server, args[0] as Socket);
      if (event === 'session') trackUntilClosed(this.sessions, args[0] as ServerHttp2Session);
      const mustPassGate = REQUEST_EVENTS.has(event) && speaksHttp(server) && ports.has(this) && !delivering;
      if (!mustPassGate) return Reflect.apply(emit, server, [event, ...args]);
      this.gate.request(this, event, args);
      return true;
    };
    // Node's parser treats a request as an upgrade only if there are listeners, so count the current server's.
    server.listenerCount = (event, listener): number =>
      EventEmitter.prototype.listenerCount.call(
        REQUEST_EVENTS.has(event as string) ? this.server : server,
        event,
        listener,
      );
  }

  private onConnection(server: Server, socket: Socket): void {
    // Tells the supervisor, and puts back the bytes that the last process had read.
    const replay = socket._handle && takeConnection(socket._handle);
    if (replay?.length) socket.unshift(replay);
    if (isPlainHttp(server)) this.trackConnection(socket);
    else if (!speaksHttp(server)) trackUntilClosed(this.rawConnections, socket);
    else if (isTls(server)) {
      const peer = peerOf(socket);
      this.handshakes.add(peer);
      socket.once('close', () => this.handshakes.delete(peer));
    }
  }

  private onSecureConnection(server: Server, socket: Socket): void {
    this.handshakes.delete(peerOf(socket));
    this.activeAt = now();
    if (speaksHttp(server) && Reflect.get(socket, 'alpnProtocol') !== 'h2') this.trackConnection(socket);
  }

  private trackConnection(socket: Socket): void {
    this.connections.set(socket, { inFlight: 0, idleBytes: 0, activeAt: now() });
    socket.once('close', () => this.connections.delete(socket));
  }
}

const peerOf = ({ remoteAddress, remotePort }: Socket): string => `${remoteAddress} ${remotePort}`;
