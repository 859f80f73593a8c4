/**
 * What becomes of the requests when the process is about to end. One that the app has begun is answered here, and is never
 * repeated. One that it has not seen goes to the next process.
 */
import { type IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import timers from 'node:timers';
import { now } from '../../common/time';
import { delay } from '../../files/saves';
import { type ResponseLike, answerBusy, answerWithError, answerWithRedirect } from '../error-page/answers';
import { limits } from '../limits';
import type { Failure } from '../protocol';
import { returnConnection } from './connections';
import { type Gate, type WaitingRequest, isUpgrade, streamReply } from './gate';
import { type Socket, type Stream, isEventStream, isPlainHttp } from './handle';
import { type Port, ports, responsesInFlight } from './port';
import { prepareReplay, requestBody, requestHead } from './replay';

const { setTimeout } = timers;
/** The app's shutdown handler gets this long to find its WebSockets and event streams open, and to close them its way. */
const STREAMS_MS = 30;

/** Lets the requests in flight finish, and returns the connections to the supervisor. */
export async function drain(gate: Gate): Promise<void> {
  gate.isClosed = true;
  const began = now();
  while (!drainStep(gate, now() - began)) await delay(1);
  // WebSockets and event streams would keep the process alive.
  const streams = [...ports].flatMap((port) => port.streams());
  setTimeout(() => streams.forEach((stream) => stream.destroy()), STREAMS_MS).unref();
  for (const port of ports) {
    for (const session of port.sessions) session.close();
    for (const [socket, { inFlight }] of port.connections) if (inFlight === 0) socket.destroySoon();
  }
  // TLS and HTTP/2 write in a later turn.
  if ([...ports].some((port) => port.sessions.size + port.connections.size > 0)) await delay(2);
}

/** Returns whether the drain is over. */
function drainStep(gate: Gate, waitedMs: number): boolean {
  passOn(gate);
  const isLate = waitedMs > limits.unansweredGet;
  const isOutOfTime = waitedMs > limits.drain;
  for (const [response, asked] of responsesInFlight()) {
    // A TLS connection cannot be returned. Its client opens a new one for its next request.
    if (response instanceof ServerResponse && 'encrypted' in response.req.socket) response.shouldKeepAlive = false;
    const isLongPoll = isLate && (asked.method === 'GET' || asked.method === 'HEAD');
    if (isOutOfTime || isLongPoll) answerInstead(response, (reply) => answerBusy(asked, reply));
  }
  if (isOutOfTime) return true;
  if (gate.requests.size > 0 || responsesInFlight().some(([response]) => !isEventStream(response))) return false;
  return isLate || ![...ports].some(expectsRequest);
}

/** Does what can be done at once, as the process exits. Without a `failure`, requests in flight get a 503. */
export function handOverAtExit(gate: Gate, failure: Failure | undefined): void {
  gate.isClosed = true;
  for (const [response, asked] of responsesInFlight()) {
    answerInstead(response, (reply) => (failure ? answerWithError(asked, reply, failure) : answerBusy(asked, reply)));
  }
  passOn(gate);
}

/** Returns each plain connection on which the app has nothing left to do, and redirects the requests on the others. */
function passOn(gate: Gate): void {
  const bySocket = new Map<unknown, WaitingRequest[]>();
  for (const waiting of gate.requests) {
    const { socket } = requestOf(waiting);
    if (isPlainHttp(waiting.port.server) && waiting.port.connections.has(socket as Socket))
      bySocket.set(socket, [...(bySocket.get(socket) ?? []), waiting]);
    else redirect(gate, waiting);
  }
  for (const port of [...ports].filter(({ server }) => isPlainHttp(server))) {
    for (const [socket, { inFlight, idleBytes }] of port.connections) {
      const waiting = bySocket.get(socket) ?? [];
      // Bytes that the parser has read, but not yet made into a request, cannot be rebuilt.
      const canRebuild = waiting.length > 0 ? waiting.every(canReplay) : socket.bytesRead === idleBytes;
      if (inFlight > 0 || !canRebuild) continue;
      const isReturned = returnConnection(socket, () => unseenBytes(socket, waiting));
      for (const each of waiting) {
        if (isReturned) gate.requests.delete(each);
        else redirect(gate, each);
      }
      port.connections.delete(socket);
    }
  }
}

/** The client sends the request again, on a new connection. */
function redirect(gate: Gate, waiting: WaitingRequest): void {
  const { port, event, asked, response, reply } = waiting;
  gate.requests.delete(waiting);
  if (response.destroyed) return;
  if (event === 'stream') (response as ServerHttp2Stream).session?.close();
  if (!isUpgrade(event)) port.trackRequest(response, asked);
  answerWithRedirect(asked, reply);
}

/** Whether a client has begun a request, or is about to, on a connection that cannot be returned. */
function expectsRequest({ handshakes, connections, sessions, activeAt }: Port): boolean {
  const isRecent = (time: number): boolean => now() - time < limits.tlsInUse;
  if (handshakes.size > 0 || (sessions.size > 0 && isRecent(activeAt))) return true;
  return [...connections].some(([socket, each]) => socket.bytesRead !== each.idleBytes || isRecent(each.activeAt));
}

/** Answers in the app's place, unless it has begun its response. What the app writes afterwards is dropped. */
function answerInstead(response: Stream, answer: (reply: ResponseLike) => void): void {
  if ((response as ServerResponse).headersSent) return;
  const methods = ['writeHead', 'setHeader', 'removeHeader', 'write', 'end', 'respond'];
  if (response instanceof ServerResponse) {
    // Middleware replaces `writeHead` and `end` with functions that finish later, and there may be no later.
    for (const name of methods) Reflect.deleteProperty(response, name);
    for (const name of response.getHeaderNames()) response.removeHeader(name);
    answer(Object.assign(response, { shouldKeepAlive: false }));
  } else answer(streamReply(response as ServerHttp2Stream));
  for (const name of methods) Reflect.set(response, name, () => response);
}

const requestOf = ({ args }: WaitingRequest): IncomingMessage => args[0] as IncomingMessage;
const canReplay = (waiting: WaitingRequest): boolean =>
  waiting.event !== 'request' || prepareReplay(requestOf(waiting));

function unseenBytes(socket: Socket, waiting: WaitingRequest[]): Buffer {
  if (waiting.length > 0) return Buffer.concat(waiting.flatMap(serialize));
  // With nothing parsed yet, the socket may still hold the bytes that an earlier process returned.
  return socket.readableLength > 0 ? socket.removeAllListeners('data').read() : Buffer.alloc(0);
}

function serialize(waiting: WaitingRequest): Buffer[] {
  const { event, args } = waiting;
  const request = requestOf(waiting);
  return [requestHead(request, event === 'request'), isUpgrade(event) ? (args[2] as Buffer) : requestBody(request)];
}
