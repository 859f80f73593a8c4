/** Requests and connections wait here until the files have been checked, and for as long as the app is out of date. */
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import timers from 'node:timers';
import { now } from '../../common/time';
import { outsideRequests, runRequest } from '../../effects/request';
import type { Instance } from '../../reload';
import {
  type RequestLike,
  type ResponseLike,
  answerBusy,
  answerPoll,
  answerWithError,
  isPoll,
} from '../error-page/answers';
import type { Failure } from '../protocol';
import { type Socket, type Stream, isPlainHttp, isTls, speaksHttp, trackUntilClosed } from './handle';
import { type Port, type RequestGate, ports } from './port';

// Saved at load, so that neither an app's fake timers nor the cleanup of its modules can hold requests up.
const { setImmediate } = timers;

/**
 * A TLS connection cannot pass to another process. A request that arrives this soon after the handshake was made together
 * with its connection, so the check that the connection got counts for it.
 */
const AFTER_HANDSHAKE_MS = 50;

export interface GatedApp {
  /** Checks the files. If the app is out of date, it begins a restart or a reload, and returns false. */
  applyChanges(): boolean | Promise<boolean>;
  /** Set if the entry is reloaded in place. It has a `failure` while the last edit is broken. */
  readonly reloader?: { failure: Failure | undefined; entry: { instance: Instance | undefined } } | undefined;
  readonly pages?: RequestObserver | undefined;
}

/** Sees each request before the app does. */
export interface RequestObserver {
  /** Returns whether it has answered the request, which the app then never sees. */
  answer(request: WaitingRequest): boolean;
  /** Called in the request's async context, for anything but an upgrade. */
  observe(request: WaitingRequest): void;
}

export interface WaitingRequest {
  port: Port;
  /** The server's event, such as `request`, and its arguments. */
  event: string;
  args: unknown[];
  /** The request, in one form for HTTP/1 and HTTP/2. */
  asked: RequestLike;
  /** What the app answers on: the response, an HTTP/2 stream, or the socket of an upgrade. */
  response: Stream;
  /** How relmod answers in the app's place. */
  reply: ResponseLike;
}

export class Gate implements RequestGate {
  readonly requests = new Set<WaitingRequest>();
  /** Set at a restart. Nothing passes from then on. The supervisor gives the connections here to the next process. */
  isClosed = false;
  /** For each waiting connection, the function that accepts it. */
  private readonly connections = new Map<() => void, Port>();
  private readonly app: GatedApp;
  private isScheduled = false;

  constructor(app: GatedApp) {
    this.app = app;
  }

  connection(port: Port, accept: () => void): void {
    // On plain HTTP, each request is checked.
    if (isPlainHttp(port.server) && !this.isClosed) return accept();
    this.connections.set(accept, port);
    this.review();
  }

  request(port: Port, event: string, args: unknown[]): void {
    const request = describeRequest(port, event, args);
    if (cameWithConnection(request)) return this.pass(request);
    this.requests.add(request);
    this.review();
  }

  /** Checks the files once for all that arrives in this turn of the event loop, and lets it in if nothing has changed. */
  review(): void {
    if (this.isScheduled || this.isClosed) return;
    this.isScheduled = true;
    outsideRequests(() => setImmediate(() => void this.admit()));
  }

  private async admit(): Promise<void> {
    this.isScheduled = false;
    // The check counts only for what has arrived before it.
    const connections = [...this.connections];
    const requests = [...this.requests];
    if (connections.length + requests.length === 0) return;
    const isUpToDate = await this.app.applyChanges();
    if (!isUpToDate || this.isClosed) return;
    // Each runs in its own tick, so that a handler that throws does not keep the others waiting.
    for (const [accept, port] of connections) {
      if (!this.awaitsServer(port) && this.connections.delete(accept)) process.nextTick(accept);
    }
    for (const request of requests) {
      if (!this.awaitsServer(request.port)) process.nextTick(() => this.requests.delete(request) && this.pass(request));
    }
  }

  /** Whether a reload in place has yet to listen on the port. After a broken edit, the old server gives the error page. */
  private awaitsServer(port: Port): boolean {
    const givesErrorPage = this.app.reloader?.failure !== undefined && speaksHttp(port.server);
    return port.detached && ports.has(port) && !givesErrorPage;
  }

  private pass(request: WaitingRequest): void {
    const { port, event, args, asked, response, reply } = request;
    const { reloader, pages } = this.app;
    if (response.destroyed) return;
    if (isUpgrade(event)) port.connections.delete(response as Socket);
    else port.trackRequest(response, asked);
    if (reloader?.failure) return answerWithError(asked, reply, reloader.failure);
    // The reloaded app has moved to another port.
    if (port.detached) return answerBusy(asked, reply);
    if (isPoll(asked)) return answerPoll(reply);
    if (pages?.answer(request)) return;
    // From here on an error on the stream is the app's to handle.
    response.off('error', ignore);
    if (isUpgrade(event)) {
      trackUntilClosed(port.rawConnections, response);
      // An upgraded connection may never end, so it must not delay the unloading of the entry.
      const isHandled = runRequest(undefined, response, () => port.deliver(event, args));
      if (!isHandled) response.destroy();
      return;
    }
    runRequest(reloader?.entry.instance, response, () => {
      pages?.observe(request);
      port.deliver(event, args);
    });
  }
}

/** On HTTP/2, `connect` is emitted from inside `stream`, so only HTTP/1 upgrades get here. */
export const isUpgrade = (event: string): boolean => event === 'upgrade' || event === 'connect';

function cameWithConnection({ port, args }: WaitingRequest): boolean {
  if (!isTls(port.server) || port.detached) return false;
  const connection = port.connections.get((args[0] as IncomingMessage).socket as Socket);
  if (!connection) return false;
  const isFirstRequest = connection.idleBytes === 0 && connection.inFlight === 0;
  return isFirstRequest && now() - connection.activeAt < AFTER_HANDSHAKE_MS;
}

function describeRequest(port: Port, event: string, args: unknown[]): WaitingRequest {
  if (event === 'stream') {
    const headers = args[1] as RequestLike['headers'];
    const stream = (args[0] as ServerHttp2Stream).on('error', ignore);
    // These are copied, because the session's socket throws once it has closed.
    const { remoteAddress, localAddress, destroyed = true } = stream.session?.socket ?? {};
    const socket = { remoteAddress, localAddress, destroyed };
    const asked = { headers, socket, url: headers[':path'] as string, method: headers[':method'] as string };
    return { port, event, args, asked, response: stream, reply: streamReply(stream) };
  }
  const [asked, response] = args as [IncomingMessage, ServerResponse | Socket];
  const reply = isUpgrade(event) ? socketReply((response as Socket).on('error', ignore)) : (response as ServerResponse);
  return { port, event, args, asked, response, reply };
}

/** A client that gives up while it waits must not become an uncaught error. */
const ignore = (): void => {};

export function streamReply(stream: ServerHttp2Stream): ResponseLike {
  return {
    writeHead: (status, headers) =>
      stream.destroyed || stream.closed || stream.respond({ ':status': status, ...headers }),
    end: (body) => stream.writable && stream.end(body),
  };
}

function socketReply(socket: Socket): ResponseLike {
  const lines = (headers: OutgoingHttpHeaders): string =>
    Object.entries({ ...headers, connection: 'close' })
      .map(([name, value]) => `${name}: ${value}\r\n`)
      .join('');
  return {
    writeHead: (status, headers) => socket.write(`HTTP/1.1 ${status} Not Upgraded\r\n${lines(headers)}\r\n`),
    end: (body) => socket.end(body, () => socket.destroy()),
  };
}
