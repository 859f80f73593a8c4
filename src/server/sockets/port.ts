/** A listening socket that stays open while the app's servers are replaced. */
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { heldServers } from '../../effects/resources';
import type { Instance } from '../../reload';
import type { Address } from '../protocol';
import { dropListeners, retire, unretire } from './old-server';
import { type Stream, isEventStream, trackUntilClosed } from './streams';

const { existsSync } = fs;

/** Node's internal object for a socket, found at `socket._handle`. */
export interface Handle {
  onconnection(error: unknown, client?: Handle): void;
  close(): void;
  listen(backlog: number): number;
  ref(): void;
  unref(): void;
  hasRef(): boolean;
  readStart(): void;
  readStop(): void;
  getsockname?(out: object): number;
}

export type Server = net.Server & { _handle: Handle | null };

/** Decides when a new connection or request may go on to the app. */
export interface RequestGate {
  connection(port: Port, client: Handle, accept: () => void): void;
  request(port: Port, event: string, args: unknown[]): void;
}

const REQUEST_EVENTS = new Set(['request', 'checkContinue', 'checkExpectation', 'upgrade', 'connect', 'stream']);

export const ports = new Set<Port>();
export const responsesInFlight = (): Stream[] => [...ports].flatMap((port) => [...port.responses]);
export const detachedPorts = (): Port[] => [...ports].filter((port) => port.detached);
/**
 * True while an event is being delivered. HTTP/2 emits `request` from inside `stream`, which has passed the gate
 * already.
 */
let delivering = false;

const isBare = (server: Server): boolean => server.listenerCount('connection') === 0;

export class Port {
  readonly address: Address;
  server!: Server;
  handle!: Handle;
  /** Its server has been replaced, and no new one has listened yet. */
  detached = false;
  /** The modules that called `listen`. When one of them is reloaded, the app is expected to listen here again. */
  owners: readonly Instance[] = [];
  /** `listen` was called while a module loaded. From a callback, the stack may not show all the owners. */
  ownersKnown = false;
  /** The number of the run of the entry that last listened on this port. */
  generation = 0;
  /** Its server took the open socket over in this turn, so it may only be testing whether the port is free. */
  justTakenOver = false;
  /** A bare TCP server has taken over an HTTP port, which packages do to test whether it is free. */
  isProbed = false;
  /** The plain HTTP connections, each with its number of requests in flight. An upgraded one is no longer here. */
  readonly connections = new Map<net.Socket, number>();
  /** WebSockets, and connections to a server that does not speak HTTP. They stay with the code that accepted them. */
  readonly rawConnections = new Set<Stream>();
  /** The responses to the requests in flight. */
  readonly responses = new Set<Stream>();
  private readonly gate: RequestGate;
  private readonly intercepted = new WeakSet<Server>();
  private nodeOnConnection: Handle['onconnection'] | undefined;

  constructor(address: Address, gate: RequestGate) {
    this.address = address;
    this.gate = gate;
    ports.add(this);
  }

  get isPlainHttp(): boolean {
    return this.server instanceof http.Server;
  }

  /** The HTTP, HTTPS and HTTP/2 servers have no common class, but all have this method, and no other server has. */
  get speaksHttp(): boolean {
    return 'setTimeout' in this.server;
  }

  /** False if the app has deleted a Unix socket's file, as many do before they listen. */
  get isReachable(): boolean {
    const { host, port } = this.address;
    return port >= 0 || host.startsWith('\0') || process.platform === 'win32' || existsSync(host);
  }

  /** The open connections that would never end by themselves. */
  streams(): Stream[] {
    return [...this.rawConnections, ...[...this.responses].filter(isEventStream)];
  }

  /** Call once `server` is listening on the socket. */
  attach(server: Server, handle: Handle): void {
    if (this.server && this.server !== server) dropListeners(this.server);
    this.isProbed = this.server !== undefined && (this.isProbed || this.speaksHttp) && isBare(server);
    this.server = server;
    this.handle = handle;
    this.detached = false;
    unretire(server);
    heldServers.add(server);
    this.interceptConnections();
    if (!this.intercepted.has(server)) this.interceptEvents(server);
  }

  /** Takes the listening socket away from its server. Ends its streams, so that their clients reconnect to the new code. */
  detach(): void {
    if (this.detached) return;
    this.detached = true;
    const { server, handle } = this;
    const nothing = (): void => {};
    handle.ref();
    this.interceptConnections();
    server._handle = {
      close: nothing,
      ref: nothing,
      unref: nothing,
      getsockname: handle.getsockname?.bind(handle),
    } as unknown as Handle;
    retire(server);
    for (const stream of this.streams()) stream.destroy();
  }

  /** Closes the socket of a detached port. */
  close(): void {
    ports.delete(this);
    this.handle.close();
    dropListeners(this.server);
    for (const [socket, requests] of this.connections) if (requests === 0) socket.destroy();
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

  private accept(client: Handle): void {
    // In a cluster, the primary has replaced `onconnection` with its own function, which must get the connection.
    const { onconnection } = this.handle;
    (onconnection === this.onconnection ? this.nodeOnConnection : onconnection)?.call(this.handle, 0, client);
  }

  private readonly onconnection = (error: unknown, client?: Handle): void => {
    if (error || !client) this.nodeOnConnection?.call(this.handle, error, client);
    else this.gate.connection(this, client, () => this.accept(client));
  };

  private interceptConnections(): void {
    if (this.handle.onconnection !== this.onconnection) this.nodeOnConnection = this.handle.onconnection;
    this.handle.onconnection = this.onconnection;
  }

  /**
   * A keep-alive connection stays with the server that accepted it, so even a replaced server must send its events to
   * the gate.
   */
  private interceptEvents(server: Server): void {
    this.intercepted.add(server);
    const { emit } = server;
    server.emit = (event: string, ...args: unknown[]): boolean => {
      if (event === 'connection' && server instanceof http.Server) this.trackConnection(args[0] as net.Socket);
      if (event === 'connection' && !this.speaksHttp) trackUntilClosed(this.rawConnections, args[0] as net.Socket);
      if (delivering || !REQUEST_EVENTS.has(event) || !ports.has(this) || !this.speaksHttp)
        return Reflect.apply(emit, server, [event, ...args]);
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

  private trackConnection(socket: net.Socket): void {
    this.connections.set(socket, 0);
    socket.once('close', () => this.connections.delete(socket));
  }
}
