/** At a restart, passes the open connections and the waiting requests to the next process, through the supervisor. */
import { type IncomingMessage, type Server, ServerResponse } from 'node:http';
import net from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { delay } from '../../files/saves';
import type { Channel } from '../app/channel';
import { answerWithRedirect } from '../error-page/answers';
import type { PassedSocket } from '../protocol';
import { type Gate, type WaitingRequest, isUpgrade } from './gate';
import { type Handle, type Port, ports, responsesInFlight } from './port';
import { prepareReplay, requestBody, requestHead } from './replay';
import { listenerId, shareListener, stopAccepting } from './shared-listeners';
import type { Stream } from './streams';
import { inheritPort } from './takeover';

/** How long requests in flight get to finish. It is less than the time for which the gate holds the others. */
const DRAIN_MS = 8000;
/** A GET that has no answer by then, such as a long poll, goes to the next process. */
const REPEAT_AFTER_MS = 500;

type Connection = net.Socket & { _handle: Handle | null };

export interface ReceivedSocket {
  socket: PassedSocket;
  handle: Handle;
}

export async function handOver(gate: Gate, channel: Channel): Promise<void> {
  channel.report({ type: 'draining' });
  await setImmediate();
  gate.stopCollecting();
  for (const port of ports) port.detach();
  await Promise.all([...ports].map(shareListener));
  for (const port of ports) stopAccepting(port);
  await drain(gate);

  const sent = [...ports].flatMap((port) => sendConnections(port, gate, channel));
  // A request that cannot be replayed, such as one inside TLS, is redirected so that the client sends it again.
  const redirected = gate.requests.splice(0);
  for (const { asked, reply } of redirected) answerWithRedirect(asked, reply);
  await Promise.all([...sent, redirected.length > 0 && delay(2)]);
  // The gate's timer and the idle TLS connections would keep the process alive.
  gate.release();
  for (const { server } of ports) (Object.getPrototypeOf(server) as Partial<Server>).closeIdleConnections?.call(server);
}

async function drain(gate: Gate): Promise<void> {
  const began = performance.now();
  for (let waited = 0; waited < DRAIN_MS; waited = performance.now() - began) {
    for (const port of ports) for (const stream of port.streams()) stream.destroy();
    const running = responsesInFlight().filter((response) => waited < REPEAT_AFTER_MS || !canRepeat(response));
    const arriving = gate.requests.filter((waiting) => isOnPlainConnection(waiting) && !canReplay(waiting));
    if (running.length + arriving.length === 0) return;
    await delay(1);
  }
}

const requestOf = ({ args }: WaitingRequest): IncomingMessage => args[0] as IncomingMessage;
const isOnPlainConnection = (waiting: WaitingRequest): boolean =>
  waiting.port.connections.has(requestOf(waiting).socket);

function canReplay(waiting: WaitingRequest): boolean {
  return waiting.event !== 'request' || prepareReplay(requestOf(waiting));
}

/** Whether a request that the old code has begun to handle may be given to the new code too. */
function canRepeat(response: Stream): boolean {
  if (!(response instanceof ServerResponse) || response.headersSent) return false;
  const { method, headers, socket } = response.req;
  const hasBody = headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
  return (method === 'GET' || method === 'HEAD') && !hasBody && [...ports].some((port) => port.connections.has(socket));
}

function sendConnections(port: Port, gate: Gate, channel: Channel): Promise<unknown>[] {
  const id = listenerId(port);
  if (!id) return [];
  const send = (handle: Handle, replay: Buffer[]): Promise<void> => {
    const socket = { kind: 'connection', listenerId: id, replay: Buffer.concat(replay).toString('base64') } as const;
    return channel.send({ type: 'socket', socket }, handle);
  };
  const unaccepted = gate.connections.filter((waiting) => waiting.port === port);
  gate.connections = gate.connections.filter((waiting) => waiting.port !== port);
  const sent: Promise<unknown>[] = unaccepted.map(({ client }) => send(client, []).then(() => client.close()));

  for (const [socket, inFlight] of port.connections as Map<Connection, number>) {
    const repeated = ([...port.responses].filter(canRepeat) as ServerResponse[]).filter(
      ({ req }) => req.socket === socket,
    );
    const waiting = gate.requests.filter((each) => requestOf(each).socket === socket);
    const handle = socket._handle;
    if (!handle || !socket.writable || inFlight > repeated.length || !waiting.every(canReplay)) continue;
    gate.requests = gate.requests.filter((each) => !waiting.includes(each));
    silence(socket, handle);
    const replay = [...repeated.map(({ req }) => requestHead(req, false)), ...waiting.flatMap(serialize)];
    sent.push(send(handle, replay).then(() => socket.destroy()));
  }
  return sent;
}

/** From now on this process must neither take bytes from the connection nor write to it. */
function silence(socket: Connection, handle: Handle): void {
  const nothing = (): void => {};
  handle.readStop();
  handle.readStart = socket._write = socket._writev = socket._final = nothing;
  socket.setTimeout(0);
}

function serialize(waiting: WaitingRequest): Buffer[] {
  const { event, args } = waiting;
  const request = requestOf(waiting);
  return [requestHead(request, event === 'request'), isUpgrade(event) ? (args[2] as Buffer) : requestBody(request)];
}

/** In the next process: collects the sockets that the supervisor sends. */
export function receiveSockets(channel: Channel): ReceivedSocket[] {
  const received: ReceivedSocket[] = [];
  channel.on('socket', ({ socket }, handle) => received.push({ socket, handle: handle as Handle }));
  return received;
}

/** Empties `received`. Listens on its listening sockets, and passes its connections to `gate`. */
export function inheritSockets(received: ReceivedSocket[], gate: Gate): void {
  const byId = new Map<string, Port>();
  for (const { socket, handle } of received.splice(0)) {
    const port = socket.kind === 'connection' && byId.get(socket.listenerId);
    if (socket.kind === 'listener') byId.set(socket.id, inheritPort(handle, socket, gate));
    else if (port) gate.connection(port, handle, () => accept(port, handle, socket.replay));
    else handle.close();
  }
}

function accept({ server }: Port, handle: Handle, replay: string): void {
  const allowHalfOpen = Reflect.get(server, 'allowHalfOpen') as boolean;
  const connection = new net.Socket({ handle, allowHalfOpen, pauseOnCreate: true } as net.SocketConstructorOpts);
  Object.assign(connection, { server });
  if (replay) connection.unshift(Buffer.from(replay, 'base64'));
  server.emit('connection', connection);
  connection.resume();
}
