/** A listening socket that outlives the servers that the app puts on it. */
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { clearInterval } from 'node:timers';
import { heldServers } from '../../effects/resources';
import type { Instance } from '../../reload';
import type { Address } from '../protocol';

const { existsSync } = fs;

/** libuv's side of a socket. */
export interface Handle {
  onconnection(error: unknown, client?: Handle): void;
  close(): void;
  ref(): void;
  readStop(): void;
  getsockname?(out: object): number;
}

export type Server = net.Server & { _handle: Handle | null };

/** Decides when what arrives may go on. */
export interface RequestGate {
  connection(port: Port, client: Handle, accept: () => void): void;
  request(port: Port, event: string, args: unknown[]): void;
}

const REQUEST_EVENTS = new Set(['request', 'checkContinue', 'checkExpectation', 'upgrade', 'connect', 'stream']);
/** What a server that has lost its socket must not do to the connections that are waiting for its successor. */
const CLOSERS = ['close', 'closeAllConnections', 'closeIdleConnections'];

export const ports = new Set<Port>();
export const vacantPorts = (): Port[] => [...ports].filter((port) => port.vacant);
/** HTTP/2 makes its `request` out of `stream`, which has been let in already. */
let delivering = false;

export class Port {
  readonly address: Address;
  server!: Server;
  handle!: Handle;
  /** Its server has been replaced, and no new one has listened yet. */
  vacant = false;
  /** The modules whose replacement is expected to listen again. */
  owners: readonly Instance[] = [];
  /** The listen came in the course of a load, so `owners` is exact. */
  ownedForSure = false;
  /** The run of the entry in which it was last listened on. */
  generation = 0;
  /** The plain HTTP connections, each with its number of requests in flight. An upgraded one is no longer here. */
  readonly connections = new Map<net.Socket, number>();
  /** Connections that have left HTTP behind, and so stay with the code that accepted them. */
  readonly upgraded = new Set<EventEmitter>();
  private readonly doorman: RequestGate;
  private readonly wired = new WeakSet<Server>();
  private nodesOwn: Handle['onconnection'] | undefined;

  constructor(address: Address, doorman: RequestGate) {
    this.address = address;
    this.doorman = doorman;
    ports.add(this);
  }

  get isPlainHttp(): boolean {
    return this.server instanceof http.Server;
  }

  /** The HTTP, HTTPS and HTTP/2 servers have no common class, but all have this method, and no other server has. */
  get speaksHttp(): boolean {
    return 'setTimeout' in this.server;
  }

  /** Apps delete a Unix socket's file before they listen, and then ours can no longer be reached. */
  get isReachable(): boolean {
    const { host, port } = this.address;
    return port >= 0 || host.startsWith('\0') || process.platform === 'win32' || existsSync(host);
  }

  /** Call once `server` is listening on the socket. */
  seat(server: Server, handle: Handle): void {
    this.server = server;
    this.handle = handle;
    this.vacant = false;
    for (const name of CLOSERS) if (disarmed.has(server)) Reflect.deleteProperty(server, name);
    disarmed.delete(server);
    heldServers.add(server);
    this.guardConnections();
    if (!this.wired.has(server)) this.wire(server);
  }

  /** Takes the socket from its server, which goes on with the connections that it has. */
  vacate(): void {
    if (this.vacant) return;
    this.vacant = true;
    const { server, handle } = this;
    const nothing = (): void => {};
    handle.ref();
    this.guardConnections();
    server._handle = {
      close: nothing,
      ref: nothing,
      unref: nothing,
      getsockname: handle.getsockname?.bind(handle),
    } as unknown as Handle;
    disarm(server);
  }

  /** Closes the socket of a vacant port. */
  close(): void {
    ports.delete(this);
    this.handle.close();
    for (const [socket, requests] of this.connections) if (requests === 0) socket.destroy();
  }

  /** Gives an event to the server that is current now, whichever one parsed it. */
  deliver(event: string, args: unknown[]): boolean {
    delivering = true;
    try {
      return this.server.emit(event, ...args);
    } finally {
      delivering = false;
    }
  }

  private accept(client: Handle): void {
    // A cluster's primary takes the connections of its listening handle for itself.
    const { onconnection } = this.handle;
    (onconnection === this.onconnection ? this.nodesOwn : onconnection)?.call(this.handle, 0, client);
  }

  private readonly onconnection = (error: unknown, client?: Handle): void => {
    if (error || !client) this.nodesOwn?.call(this.handle, error, client);
    else this.doorman.connection(this, client, () => this.accept(client));
  };

  private guardConnections(): void {
    if (this.handle.onconnection !== this.onconnection) this.nodesOwn = this.handle.onconnection;
    this.handle.onconnection = this.onconnection;
  }

  /** A kept-alive connection stays bound to the server that accepted it, so each server's events come to us for good. */
  private wire(server: Server): void {
    this.wired.add(server);
    const { emit } = server;
    server.emit = (event: string, ...args: unknown[]): boolean => {
      if (event === 'connection' && server instanceof http.Server) this.remember(args[0] as net.Socket);
      if (delivering || !REQUEST_EVENTS.has(event) || !ports.has(this) || !this.speaksHttp)
        return Reflect.apply(emit, server, [event, ...args]);
      this.doorman.request(this, event, args);
      return true;
    };
    // The parser counts listeners to tell an upgrade from a plain request.
    server.listenerCount = (event, listener): number =>
      EventEmitter.prototype.listenerCount.call(
        REQUEST_EVENTS.has(event as string) ? this.server : server,
        event,
        listener,
      );
  }

  private remember(socket: net.Socket): void {
    this.connections.set(socket, 0);
    socket.once('close', () => this.connections.delete(socket));
  }
}

const disarmed = new WeakSet<Server>();

function disarm(server: Server): void {
  disarmed.add(server);
  // An HTTP server's timer would keep it, and the whole old app, alive. Only `close` stops it, and that cuts connections.
  for (const key of Object.getOwnPropertySymbols(server)) {
    if (key.description?.endsWith('connectionsCheckingInterval')) clearInterval(Reflect.get(server, key));
  }
  for (const name of CLOSERS) if (name in server) Reflect.set(server, name, () => {});
  server.close = (callback): Server => {
    if (typeof callback === 'function') server.once('close', callback);
    process.nextTick(() => server.emit('close'));
    return server;
  };
}
