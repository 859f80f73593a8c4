/** Takes the place of a listening socket's handle, for a port that the supervisor holds. A cluster's workers have the like. */
import dns from 'node:dns';
import type { ListenOptions } from 'node:net';
import type { AppChannel, Credentials, HeldAddress, ServerKind } from '../protocol';
import { trackConnection } from './connections';
import { type ClientHandle, type ListeningHandle, type Server, isBare, isPlainHttp, isTls, speaksHttp } from './handle';

export class HeldSocket implements ListeningHandle {
  private static readonly open = new Map<number, HeldSocket>();
  /** Node sets this. */
  onconnection?: (error: unknown, client?: ClientHandle) => void;
  readonly getsockname: ((out: object) => number) | undefined;
  private readonly channel: AppChannel;
  private readonly id: number;
  private readonly isFailing: () => boolean;
  private hasRef = true;
  private isAccepting = false;

  private constructor(channel: AppChannel, { id, address }: HeldAddress, isFailing: () => boolean) {
    this.channel = channel;
    this.id = id;
    this.isFailing = isFailing;
    this.getsockname = address && ((out): number => (Object.assign(out, address), 0));
    HeldSocket.open.set(id, this);
    this.ref();
  }

  /**
   * Returns a function that asks the supervisor for a port. `isFailing` says whether an error handler is closing the
   * server, in which case the port stays open for the error page.
   */
  static opener(
    channel: AppChannel,
    isFailing: () => boolean,
  ): (options: ListenOptions, server: Server) => HeldSocket | undefined {
    channel.on('connection', (message, handle) => {
      const socket = HeldSocket.open.get(message.id);
      const client = handle as ClientHandle | undefined;
      const { number, replay } = message;
      // With no handle, this process is out of descriptors.
      if (!client) return channel.report({ type: 'closed', number });
      if (socket) {
        trackConnection(client, message, channel.report);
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

  /** Asks for the port's connections, for `server`. */
  accept(server: Server): void {
    if (HeldSocket.open.get(this.id) !== this) return;
    // It may only be testing whether the port is free, and would leave a waiting request unanswered.
    if (isBare(server)) return void server.once('newListener', () => process.nextTick(() => this.accept(server)));
    this.isAccepting = true;
    const kind = kindOf(server);
    const credentials = kind === 'https' ? credentialsOf(server) : undefined;
    this.channel.report({ type: 'accept', id: this.id, kind, credentials });
  }

  listen(): number {
    return 0;
  }

  close(): void {
    // Packages that look for a free port listen and close at once. The app's real `listen` is still to come.
    this.release({ isForGood: this.isAccepting && !this.isFailing() });
  }

  /** Unless it is for good, the supervisor keeps the port and its connections for the next `listen`. */
  release({ isForGood }: { isForGood: boolean }): void {
    HeldSocket.open.delete(this.id);
    this.unref();
    this.channel.ask({ type: 'close', id: this.id, isForGood });
  }

  ref(): void {
    this.setRef(true);
  }

  unref(): void {
    this.setRef(false);
  }

  private setRef(hasRef: boolean): void {
    this.hasRef = hasRef;
    this.channel.keepAlive([...HeldSocket.open.values()].some((socket) => socket.hasRef));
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
