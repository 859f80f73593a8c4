/** Takes the place of a listening socket's handle, for a port that the supervisor holds. Node does the same in a cluster. */
import dns from 'node:dns';
import type { ListenOptions } from 'node:net';
import type { AppChannel, Credentials, HeldAddress, ServerKind } from '../protocol';
import { trackConnection } from './connections';
import { type ClientHandle, type ListeningHandle, type Server, isBare, isPlainHttp, isTls, speaksHttp } from './handle';

/** By the id of their port. */
const openSockets = new Map<number, HeldSocket>();

/**
 * Starts to receive the supervisor's connections, and returns a function that asks it for a port. `isFailing` says
 * whether an error handler is closing a server, in which case its port stays open for the error page.
 */
export function heldSocketOpener(
  channel: AppChannel,
  isFailing: () => boolean,
): (options: ListenOptions, server: Server) => HeldSocket | undefined {
  channel.on('connection', ({ id, number, replay }, handle) => {
    const client = handle as ClientHandle | undefined;
    // With no handle, this process is out of descriptors.
    if (!client) return channel.report({ type: 'closed', number });
    const socket = openSockets.get(id);
    if (socket) {
      trackConnection(client, { number, replay }, channel.report);
      socket.onconnection?.(0, client);
    } else {
      // The app closed its server while this was on its way.
      client.close();
      channel.report({ type: 'returned', number, replay });
    }
  });
  return (options, server) => {
    const dnsOrder = dns.getDefaultResultOrder();
    const held = channel.ask<HeldAddress | null>({ type: 'listen', options, kind: kindOf(server), dnsOrder });
    return held ? new HeldSocket(channel, held, isFailing) : undefined;
  };
}

export class HeldSocket implements ListeningHandle {
  /** Node sets this. */
  onconnection?: (error: unknown, client?: ClientHandle) => void;
  /** Node's `server.address()` calls this, and takes a handle without it for a Unix socket. */
  readonly getsockname?: (out: object) => number;
  private readonly channel: AppChannel;
  private readonly id: number;
  private readonly isFailing: () => boolean;
  private hasRef = true;

  constructor(channel: AppChannel, { id, address }: HeldAddress, isFailing: () => boolean) {
    this.channel = channel;
    this.id = id;
    this.isFailing = isFailing;
    if (address) {
      this.getsockname = (out): number => {
        Object.assign(out, address);
        return 0;
      };
    }
    openSockets.set(id, this);
    this.ref();
  }

  /** Asks for the port's connections, for `server`. */
  accept(server: Server): void {
    if (openSockets.get(this.id) !== this) return;
    // A server with no listener may only be testing whether the port is free, and would leave a request unanswered.
    if (server.listenerCount('connection') === 0)
      return void server.once('newListener', () => process.nextTick(() => this.accept(server)));
    const kind = kindOf(server);
    const credentials = kind === 'https' ? credentialsOf(server) : undefined;
    this.channel.report({ type: 'accept', id: this.id, kind, credentials });
  }

  listen(): number {
    return 0;
  }

  close(): void {
    this.release({ keepsPort: this.isFailing() });
  }

  /** With `keepsPort`, the supervisor keeps the port and its connections for the next `listen`. */
  release({ keepsPort }: { keepsPort: boolean }): void {
    openSockets.delete(this.id);
    this.unref();
    this.channel.ask({ type: 'close', id: this.id, keepsPort });
  }

  ref(): void {
    this.setRef(true);
  }

  unref(): void {
    this.setRef(false);
  }

  private setRef(hasRef: boolean): void {
    this.hasRef = hasRef;
    this.channel.keepAlive([...openSockets.values()].some((socket) => socket.hasRef));
  }
}

function kindOf(server: Server): ServerKind {
  if (isPlainHttp(server)) return 'http';
  if (speaksHttp(server) && isTls(server)) return 'https';
  return isBare(server) ? 'bare' : 'other';
}

function credentialsOf(server: Server): Credentials | undefined {
  const { key, cert, pfx, passphrase } = server as Server & Record<'key' | 'cert' | 'pfx', unknown> & Credentials;
  const encode = (value: unknown): string | undefined =>
    typeof value === 'string' || Buffer.isBuffer(value) ? Buffer.from(value).toString('base64') : undefined;
  const credentials = { key: encode(key), cert: encode(cert), pfx: encode(pfx), passphrase };
  return credentials.pfx || (credentials.key && credentials.cert) ? credentials : undefined;
}
