/** The WebSockets of the open pages. They carry no messages: closing one tells its page to ask what has changed. */
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';

/** From RFC 6455: the text that is hashed with the client's key, and a frame that closes with the code 1000. */
const HANDSHAKE_SUFFIX = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const CLOSE_FRAME = Buffer.from([0x88, 0x02, 0x03, 0xe8]);

export class PageSockets {
  /** Each open socket, with the version of the app that its page shows. */
  private readonly versions = new Map<Socket, string>();

  get isAnyOpen(): boolean {
    return this.versions.size > 0;
  }

  /** Answers the WebSocket's handshake, and takes the connection away from its HTTP server. */
  accept({ socket, headers }: IncomingMessage, version: string): void {
    if (socket.destroyed) return;
    const accept = createHash('sha1').update(`${headers['sec-websocket-key']}${HANDSHAKE_SUFFIX}`).digest('base64');
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
    );
    // If the app has no `upgrade` listener, Node has treated this as a request. A `data` listener detaches its parser.
    for (const event of ['data', 'end', 'error', 'timeout']) socket.removeAllListeners(event);
    // All that a page ever sends is its own close frame.
    for (const event of ['data', 'end', 'error']) socket.on(event, () => this.close(socket));
    socket.on('close', () => this.versions.delete(socket));
    this.versions.set(socket.setTimeout(0).resume().unref(), version);
  }

  /** Closes the sockets of the pages that do not show `current`. With no version, it closes all. */
  closeOutdated(current?: string): void {
    for (const [socket, version] of this.versions) if (version !== current) this.close(socket);
  }

  private close(socket: Socket): void {
    if (this.versions.delete(socket)) socket.end(CLOSE_FRAME, () => socket.destroy());
  }
}
