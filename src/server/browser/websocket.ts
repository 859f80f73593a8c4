/** Just enough of a WebSocket server to open a connection and close it. It carries no messages. */
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';

/** From RFC 6455: the text that is hashed with the client's key, and a frame that closes with the code 1000. */
const HANDSHAKE_SUFFIX = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const CLOSE_FRAME = Buffer.from([0x88, 0x02, 0x03, 0xe8]);

/** Answers the handshake, and takes the connection away from its HTTP server. */
export function acceptWebSocket({ socket, headers }: IncomingMessage): void {
  const accept = createHash('sha1').update(`${headers['sec-websocket-key']}${HANDSHAKE_SUFFIX}`).digest('base64');
  socket.write(
    `HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
  );
  // If the app has no `upgrade` listener, Node has treated this as a request. A `data` listener detaches its parser.
  for (const event of ['data', 'end', 'error', 'timeout']) socket.removeAllListeners(event);
  // All that a page ever sends is its own close frame.
  for (const event of ['data', 'end', 'error']) socket.on(event, () => closeWebSocket(socket));
  socket.setTimeout(0).resume().unref();
}

export function closeWebSocket(socket: Socket): void {
  if (socket.writable) socket.end(CLOSE_FRAME, () => socket.destroy());
}
