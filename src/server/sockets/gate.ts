/** Connections and requests wait here while the files are checked, and while the app reloads. */
import { type IncomingMessage, type OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { runRequest } from '../../effects/request';
import type { Instance } from '../../reload';
import {
  type RequestLike,
  type ResponseLike,
  answerBusy,
  answerPoll,
  answerWithError,
  isPoll,
} from '../error-page/answers';
import type { Failure } from '../error-page/failure';
import { Arrivals } from './arrivals';
import { Countdown } from './countdown';
import { type Handle, type Port, type RequestGate, ports, responsesInFlight } from './port';
import { type Stream, trackUntilClosed } from './streams';

/** A reload holds requests for at most this long, and at most this many. The rest get a 503. */
export const WAIT_LIMIT_MS = 10_000;
const WAITING_LIMIT = 1000;
/** Node reads all the waiting requests in one turn of the event loop, but accepts only one connection in each. */
const CONNECTION_TURNS = 100;

export interface GatedApp {
  /** Starts a reload if files have changed, and returns whether a connection or request on `port` has to wait. */
  mustWait(port: Port): boolean;
  readonly failure: Failure | undefined;
  readonly instance: Instance | undefined;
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
  event: string;
  args: unknown[];
  asked: RequestLike;
  reply: ResponseLike;
}

export interface WaitingConnection {
  port: Port;
  client: Handle;
  accept(): void;
}

export class Gate implements RequestGate {
  requests: WaitingRequest[] = [];
  connections: WaitingConnection[] = [];
  private readonly app: GatedApp;
  private readonly newRequests = new Arrivals<WaitingRequest>(1, (port, group) => this.admitRequests(port, group));
  private readonly newConnections = new Arrivals<WaitingConnection>(CONNECTION_TURNS, (port, group) =>
    this.admitConnections(port, group),
  );
  private timer: Countdown | undefined;
  private overdue = false;

  constructor(app: GatedApp) {
    this.app = app;
  }

  connection(port: Port, client: Handle, accept: () => void): void {
    this.newConnections.add({ port, client, accept });
  }

  request(port: Port, event: string, args: unknown[]): void {
    this.newRequests.add(describeRequest(port, event, args));
  }

  /** Passes everything that is waiting to the app, or answers it with the error page. */
  release(): void {
    this.overdue = false;
    this.flush((request) => this.pass(request));
  }

  /** Call before a restart, so that whatever has arrived is either with the app or in `requests` and `connections`. */
  stopCollecting(): void {
    this.newRequests.stopCollecting();
    this.newConnections.stopCollecting();
  }

  private admitRequests(port: Port, group: readonly WaitingRequest[]): void {
    const mustWait = this.app.mustWait(port);
    for (const request of group) {
      if (!mustWait) process.nextTick(() => this.pass(request));
      else if (!this.hold(this.requests, request)) answerBusy(request.reply);
    }
  }

  private admitConnections(port: Port, group: readonly WaitingConnection[]): void {
    const mustWait = this.app.mustWait(port);
    for (const connection of group) {
      const isHeld = mustWait && this.hold(this.connections, connection);
      if (!isHeld) process.nextTick(() => this.acceptConnection(connection));
    }
  }

  private hold<Waiter>(queue: Waiter[], waiter: Waiter): boolean {
    if (this.overdue || this.requests.length + this.connections.length >= WAITING_LIMIT) return false;
    queue.push(waiter);
    this.timer ??= new Countdown(WAIT_LIMIT_MS, () => {
      this.overdue = true;
      this.flush(({ reply }) => answerBusy(reply));
    });
    return true;
  }

  /** Each is handled in its own tick, so that a handler that throws does not keep the others waiting. */
  private flush(answer: (request: WaitingRequest) => void): void {
    this.timer?.cancel();
    this.timer = undefined;
    for (const request of this.requests.splice(0)) process.nextTick(answer, request);
    for (const connection of this.connections.splice(0)) process.nextTick(() => this.acceptConnection(connection));
  }

  /** A replaced HTTP server can still parse requests for the gate. Any other kind of server would run old code. */
  private acceptConnection({ port, client, accept }: WaitingConnection): void {
    if (port.detached && !port.speaksHttp) client.close();
    else accept();
  }

  private pass(request: WaitingRequest): void {
    const { port, event, args, asked, reply } = request;
    if (this.app.failure) return answerWithError(asked, reply, this.app.failure);
    if (port.detached || !ports.has(port)) return answerBusy(reply);
    if (isPoll(asked)) return answerPoll(reply);
    if (this.app.pages?.answer(request)) return;
    if (isUpgrade(event)) return upgrade(port, event, args);
    const exchange = (event === 'stream' ? args[0] : args[1]) as Stream;
    if (exchange.destroyed) return;
    const { socket } = args[0] as IncomingMessage;
    const count = (step: number): void => {
      const requests = port.connections.get(socket);
      if (requests !== undefined) port.connections.set(socket, requests + step);
    };
    count(1);
    trackUntilClosed(port.responses, exchange);
    exchange.once('close', () => count(-1));
    runRequest(this.app.instance, exchange, () => {
      this.app.pages?.observe(request);
      port.deliver(event, args);
    });
  }
}

/** Call as the process crashes. Gives the error page to the HTTP/1 requests that the app has not begun to answer. */
export function failRequestsInFlight(failure: Failure): void {
  for (const response of responsesInFlight()) {
    if (!(response instanceof ServerResponse) || response.headersSent) continue;
    // Middleware replaces `writeHead` and `end` with functions that finish later, and there is no later.
    const { writeHead, end } = ServerResponse.prototype;
    for (const name of response.getHeaderNames()) response.removeHeader(name);
    answerWithError(response.req, Object.assign(response, { writeHead, end, shouldKeepAlive: false }), failure);
  }
}

/** On HTTP/2, `connect` is emitted from inside `stream`, so only HTTP/1 upgrades get here. */
export const isUpgrade = (event: string): boolean => event === 'upgrade' || event === 'connect';

function upgrade(port: Port, event: string, args: unknown[]): void {
  const socket = args[1] as Socket;
  if (socket.destroyed) return;
  port.connections.delete(socket);
  trackUntilClosed(port.rawConnections, socket);
  if (!runRequest(undefined, socket, () => port.deliver(event, args))) socket.destroy();
}

function describeRequest(port: Port, event: string, args: unknown[]): WaitingRequest {
  if (event === 'stream') {
    const headers = args[1] as RequestLike['headers'];
    return {
      port,
      event,
      args,
      asked: { headers, url: headers[':path'] as string },
      reply: streamReply(args[0] as ServerHttp2Stream),
    };
  }
  const reply = isUpgrade(event) ? socketReply(args[1] as Socket) : (args[1] as ServerResponse);
  return { port, event, args, asked: args[0] as IncomingMessage, reply };
}

/** A client that gives up while it waits must not become an uncaught error. */
const ignore = (): void => {};

function streamReply(stream: ServerHttp2Stream): ResponseLike {
  stream.on('error', ignore);
  return {
    writeHead: (status, headers) =>
      stream.destroyed || stream.closed || stream.respond({ ':status': status, ...headers }),
    end: (body) => stream.writable && stream.end(body),
  };
}

function socketReply(socket: Socket): ResponseLike {
  socket.on('error', ignore);
  const lines = (headers: OutgoingHttpHeaders): string =>
    Object.entries(headers)
      .map(([name, value]) => `${name}: ${value}\r\n`)
      .join('');
  return {
    writeHead: (status, headers) =>
      socket.write(`HTTP/1.1 ${status} Not Upgraded\r\n${lines(headers)}connection: close\r\n\r\n`),
    end: (body) => socket.end(body, () => socket.destroy()),
  };
}
