/**
 * The app's ports. The supervisor opens them and accepts every connection, so a port stays open while no app is running.
 * It keeps its own copy of each connection, so one that a process never took, or has returned, can go to the next.
 */
import dns from 'node:dns';
import { once } from 'node:events';
import net, { type AddressInfo, type ListenOptions } from 'node:net';
import type { ConnectionReport, Credentials, HeldAddress, Report, ServerKind } from '../protocol';
import { type ClientHandle, type Server, isSamePort, isUnlinked } from '../sockets/handle';

export interface HeldPort extends HeldAddress {
  /** As the app gave them, so with 0 for any port. */
  options: ListenOptions;
  server: net.Server;
  kind: ServerKind;
  credentials?: Credentials;
  /** `free` is left from an earlier process. The current one has `claimed` it with `listen`, and then starts `accepting`. */
  use: 'free' | 'claimed' | 'accepting';
  /** False until some process has accepted on it. Until then it may only be a test of whether the port is free. */
  wasAccepting: boolean;
}

export interface Connection {
  number: number;
  port: HeldPort;
  handle: ClientHandle;
  /** The bytes that have been read from it, but that no app has seen. */
  replay: Buffer;
  /** An `offered` one has been passed on, but can still be taken back. A process has begun to read a `taken` one. */
  state: 'waiting' | 'offered' | 'taken';
}

export class HeldPorts {
  private readonly ports = new Map<number, HeldPort>();
  private readonly connections = new Map<number, Connection>();
  private lastId = 0;
  /** Passes a connection to the app or the error page. Returns false if it has to wait. */
  private readonly offer: (connection: Connection) => boolean;

  constructor(offer: (connection: Connection) => boolean) {
    this.offer = offer;
  }

  get isAnyOpen(): boolean {
    return this.ports.size > 0;
  }

  /** Resolves to `null` if the port cannot be opened. The app then tries it, and so gets Node's own error. */
  async listen({ options, kind, dnsOrder }: Extract<Report, { type: 'listen' }>): Promise<HeldAddress | null> {
    const port = this.portFor(options, kind);
    try {
      // A host name must lead to the address that it would in the app's process.
      dns.setDefaultResultOrder(dnsOrder as 'verbatim');
      if (!port.server.listening || isUnlinked(options)) await this.open(port);
    } catch {
      this.close(port);
      return null;
    }
    port.use = 'claimed';
    this.ports.set(port.id, port);
    return { id: port.id, address: port.address };
  }

  accept({ id, kind, credentials }: Extract<Report, { type: 'accept' }>): void {
    const port = this.ports.get(id);
    if (port) Object.assign(port, { kind, credentials, use: 'accepting', wasAccepting: true });
    this.offerWaiting();
  }

  /** The app no longer uses the port. With `keepsPort`, one that has served stays open for the next `listen`. */
  release(id: number, { keepsPort }: { keepsPort: boolean }): void {
    const port = this.ports.get(id);
    if (!port) return;
    // Packages that look for a free port close it before they accept. The app's real `listen` is still to come.
    const staysOpen = port.wasAccepting && (keepsPort || port.use === 'claimed');
    port.use = 'free';
    if (!staysOpen) this.close(port);
  }

  update(report: ConnectionReport): void {
    const connection = this.connections.get(report.number);
    if (!connection) return;
    if (report.type === 'taken') connection.state = 'taken';
    else if (report.type === 'closed' || !this.ports.has(connection.port.id)) this.drop(connection);
    else Object.assign(connection, { state: 'waiting', replay: Buffer.from(report.replay, 'base64') });
  }

  /** Call when the app's process, or the error page, has ended. */
  takeBack(): void {
    for (const connection of this.connections.values()) {
      if (connection.state === 'taken' || !this.ports.has(connection.port.id)) this.drop(connection);
      else connection.state = 'waiting';
    }
    for (const id of this.ports.keys()) this.release(id, { keepsPort: true });
  }

  offerWaiting(): void {
    for (const connection of this.connections.values()) this.tryOffer(connection);
  }

  /** Closes the ports that the current process has not listened on. */
  closeFree(): void {
    for (const port of this.ports.values()) if (port.use === 'free') this.close(port);
  }

  /** The connection's handle has a new owner in this process, which will close it. */
  forget({ number }: Connection): void {
    this.connections.delete(number);
  }

  /** A free port that fits, or else a new one that is not open yet. */
  private portFor(options: ListenOptions, kind: ServerKind): HeldPort {
    const free = [...this.ports.values()].filter((port) => port.use === 'free' && isSamePort(port.options, options));
    const reused = free.find((port) => canReuse(port, options, kind));
    if (reused) return reused;
    // The same port number on another interface could make the new one fail.
    if (options.port !== 0) for (const port of free) this.close(port);
    const server = net.createServer();
    return { id: ++this.lastId, options, kind, server, address: undefined, use: 'free', wasAccepting: false };
  }

  private async open(port: HeldPort): Promise<void> {
    const server = port.server as Server;
    if (server.listening) server.close();
    await once(server.listen(port.options), 'listening');
    port.address = port.options.path ? undefined : (server.address() as AddressInfo);
    // Node's own function would wrap each connection in a `Socket`, which starts to read.
    server._handle!.onconnection = (_error, handle): void => {
      if (!handle) return;
      const connection: Connection = { number: ++this.lastId, port, handle, replay: Buffer.alloc(0), state: 'waiting' };
      this.connections.set(connection.number, connection);
      this.tryOffer(connection);
    };
  }

  private tryOffer(connection: Connection): void {
    if (connection.state === 'waiting' && this.offer(connection)) connection.state = 'offered';
  }

  private close(port: HeldPort): void {
    this.ports.delete(port.id);
    port.server.close(() => {});
    for (const connection of this.connections.values()) {
      if (connection.port === port && connection.state === 'waiting') this.drop(connection);
    }
  }

  private drop(connection: Connection): void {
    this.forget(connection);
    connection.handle.close();
  }
}

function canReuse(port: HeldPort, options: ListenOptions, kind: ServerKind): boolean {
  const isSame = JSON.stringify(port.options) === JSON.stringify(options);
  if (options.port === 0) return isSame && port.kind === kind && kind !== 'bare';
  // Packages that look for a free port try it on each interface. A new process would find it free.
  return isSame || (kind === 'bare' && port.kind.startsWith('http'));
}
