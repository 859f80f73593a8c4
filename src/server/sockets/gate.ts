/** Connections and requests wait here while the app reloads. */
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { clearTimeout, setTimeout } from 'node:timers';
import { type Exchange, serve } from '../../effects/request';
import type { Instance } from '../../reload';
import { type Asked, type Reply, answerBroken, answerBusy, answerPoll, isPoll } from '../error-page/answers';
import type { Failure } from '../error-page/failure';
import { type Handle, type Port, type RequestGate, ports } from './port';

/** How long after a reload began, and how many, may wait. */
export const WAIT_LIMIT_MS = 10_000;
const WAITING_LIMIT = 1000;

export interface App {
  /** Checks, and says whether what has come to `port` must wait. */
  mustWait(port: Port): boolean;
  readonly failure: Failure | undefined;
  readonly instance: Instance | undefined;
}

export interface Call {
  port: Port;
  event: string;
  args: unknown[];
  asked: Asked;
  reply: Reply;
}

export interface Caller {
  port: Port;
  client: Handle;
  accept(): void;
}

export class Gate implements RequestGate {
  calls: Call[] = [];
  callers: Caller[] = [];
  inFlight = 0;
  private readonly app: App;
  private timer: NodeJS.Timeout | undefined;
  private overdue = false;

  constructor(app: App) {
    this.app = app;
  }

  connection(port: Port, client: Handle, accept: () => void): void {
    const caller = { port, client, accept };
    if (!this.app.mustWait(port) || !this.hold(this.callers, caller)) this.letIn(caller);
  }

  request(port: Port, event: string, args: unknown[]): void {
    const call = toCall(port, event, args);
    if (!this.app.mustWait(port)) this.pass(call);
    else if (!this.hold(this.calls, call)) answerBusy(call.reply);
  }

  /** Lets all that waits go on: to the app, or to its error. */
  release(): void {
    this.overdue = false;
    this.flush((call) => this.pass(call));
  }

  private hold<Waiter>(queue: Waiter[], waiter: Waiter): boolean {
    if (this.overdue || this.calls.length + this.callers.length >= WAITING_LIMIT) return false;
    queue.push(waiter);
    this.timer ??= setTimeout(() => {
      this.overdue = true;
      this.flush(({ reply }) => answerBusy(reply));
    }, WAIT_LIMIT_MS);
    return true;
  }

  /** Each gets a turn of its own, so that one handler's throw is the app's uncaught error and strands no other. */
  private flush(answer: (call: Call) => void): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const call of this.calls.splice(0)) process.nextTick(answer, call);
    for (const caller of this.callers.splice(0)) process.nextTick(() => this.letIn(caller));
  }

  /** An old HTTP server can still parse a request for us to answer. Any other would run old code. */
  private letIn({ port, client, accept }: Caller): void {
    if (port.vacant && !port.speaksHttp) client.close();
    else accept();
  }

  private pass({ port, event, args, asked, reply }: Call): void {
    if (this.app.failure) return answerBroken(asked, reply, this.app.failure);
    if (port.vacant || !ports.has(port)) return answerBusy(reply);
    if (isPoll(asked)) return answerPoll(reply);
    if (isUpgrade(event)) return upgrade(port, event, args);
    const exchange = (event === 'stream' ? args[0] : args[1]) as Exchange;
    if (exchange.destroyed) return;
    const { socket } = args[0] as IncomingMessage;
    const count = (step: number): void => {
      this.inFlight += step;
      const requests = port.connections.get(socket);
      if (requests !== undefined) port.connections.set(socket, requests + step);
    };
    count(1);
    exchange.once('close', () => count(-1));
    serve(this.app.instance, exchange, () => port.deliver(event, args));
  }
}

/** On HTTP/2, `connect` comes of a `stream` and so never reaches the gate. */
export const isUpgrade = (event: string): boolean => event === 'upgrade' || event === 'connect';

function upgrade(port: Port, event: string, args: unknown[]): void {
  const socket = args[1] as Socket;
  if (socket.destroyed) return;
  port.connections.delete(socket);
  port.upgraded.add(socket.once('close', () => port.upgraded.delete(socket)));
  if (!serve(undefined, socket, () => port.deliver(event, args))) socket.destroy();
}

function toCall(port: Port, event: string, args: unknown[]): Call {
  if (event === 'stream') {
    const headers = args[1] as Asked['headers'];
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

function streamReply(stream: ServerHttp2Stream): Reply {
  stream.on('error', ignore);
  return {
    writeHead: (status, headers) =>
      stream.destroyed || stream.closed || stream.respond({ ':status': status, ...headers }),
    end: (body) => stream.writable && stream.end(body),
  };
}

function socketReply(socket: Socket): Reply {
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
