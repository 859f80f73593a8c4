/** Answers with the error page while no app is running. Connections that do not speak HTTP or HTTPS wait for the fix. */
import http from 'node:http';
import net from 'node:net';
import { type RequestLike, type ResponseLike, answerWithRedirect } from '../error-page/answers';
import type { Credentials } from '../protocol';
import type { Socket } from '../sockets/handle';
import type { Connection, HeldPorts } from './held-ports';

export interface ErrorServerOptions {
  ports: HeldPorts;
  /** Looks for a save. If there is one, it calls `close` before it returns. */
  check(): void;
  answer(request: RequestLike, response: ResponseLike): void;
}

export class ErrorServer {
  private readonly options: ErrorServerOptions;
  /** The sockets that have not sent a request yet, and can still go to the next process. */
  private readonly unused = new Set<Socket>();
  private isClosed = false;

  constructor(options: ErrorServerOptions) {
    this.options = options;
  }

  /** Returns whether it takes the connection. */
  take(connection: Connection): boolean {
    const { port, handle } = connection;
    if (port.kind !== 'http' && !port.credentials) return false;
    const socket = new net.Socket({ handle, allowHalfOpen: true } as net.SocketConstructorOpts) as Socket;
    this.unused.add(socket);
    const onRequest = (bytes: Buffer): void => {
      if (!this.unused.has(socket)) return;
      // If the check finds a fix, the next process gets the connection, with these bytes.
      connection.replay = Buffer.concat([connection.replay, bytes]);
      this.options.check();
      if (this.isClosed) return;
      this.unused.delete(socket);
      this.options.ports.forget(connection);
      socket.pause().off('data', onRequest).unshift(connection.replay);
      if (port.credentials) {
        this.secureServer(port.credentials).emit('connection', socket);
      } else {
        this.plainServer().emit('connection', socket);
        socket.resume();
      }
    };
    const onGone = (): void => {
      if (!this.unused.delete(socket)) return;
      this.options.ports.forget(connection);
      socket.destroy();
    };
    socket.on('data', onRequest).on('end', onGone).on('error', onGone);
    // The process that crashed may have read the whole request already.
    if (connection.replay.length > 0) process.nextTick(onRequest, Buffer.alloc(0));
    return true;
  }

  /** Lets go of the unused connections, without closing them. */
  close(): void {
    this.isClosed = true;
    for (const socket of this.unused) {
      if (!socket._handle) continue;
      socket._handle.readStop();
      // The next socket that gets this handle starts to read only if this is unset.
      socket._handle.reading = false;
      socket._handle = null;
    }
    this.unused.clear();
  }

  /** Each connection gets one answer, so that the client's next request is checked too. */
  private plainServer(): net.Server {
    return http.createServer((request, response) =>
      this.options.answer(request, response.setHeader('connection', 'close')),
    );
  }

  private secureServer({ passphrase, ...encoded }: Credentials): net.Server {
    const http2 = require('node:http2') as typeof import('node:http2');
    const keys = Object.fromEntries(Object.entries(encoded).map(([name, text]) => [name, Buffer.from(text, 'base64')]));
    return http2.createSecureServer({ ...keys, passphrase, allowHTTP1: true }, (request, response) => {
      if (request.httpVersionMajor === 1) response.setHeader('connection', 'close');
      else request.stream.session?.close();
      // A client may shake hands long before it asks for anything.
      if (!this.isClosed) this.options.check();
      if (this.isClosed) answerWithRedirect(request, response);
      else this.options.answer(request, response);
    });
  }
}
