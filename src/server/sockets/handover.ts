/** At a restart, passes the listening sockets, open connections and waiting requests to the new process. */
import type { IncomingMessage } from 'node:http';
import net from 'node:net';
import { delay } from '../../files/saves';
import type { Channel } from '../app/channel';
import { answerAskAgain, answerBusy } from '../error-page/answers';
import type { Launch } from '../protocol';
import { type Gate, type WaitingRequest, isUpgrade } from './gate';
import { type Handle, type Port, ports, responsesInFlight } from './port';
import { inheritPort } from './takeover';

/** How long requests in flight get to finish. */
const DRAIN_MS = 1000;
/** Replayed requests are passed in an environment variable, which can hold 128 KB. */
const REPLAY_BYTES = 48 * 1024;
const MAX_CONNECTIONS = 256;

type Connection = net.Socket & { _handle: Handle | null };

export async function handOver(gate: Gate, channel: Channel): Promise<void> {
  for (const port of ports) port.detach();
  const deadline = performance.now() + DRAIN_MS;
  const isArriving = (waiting: WaitingRequest): boolean =>
    waiting.event === 'request' && isSmall(waiting) && !(waiting.args[0] as IncomingMessage).complete;
  do await delay(1);
  while ((responsesInFlight().length > 0 || gate.requests.some(isArriving)) && performance.now() < deadline);

  // Windows cannot give a child a socket as it starts.
  if (process.platform === 'win32') for (const { reply } of gate.requests.splice(0)) answerBusy(reply);
  else await sendSockets(gate, channel);
  // A request that cannot be replayed, such as one inside TLS, is redirected so that the client sends it again.
  for (const { asked, reply } of gate.requests.splice(0)) answerAskAgain(asked, reply);
  await delay(2);
}

async function sendSockets(gate: Gate, channel: Channel): Promise<void> {
  let bytesLeft = REPLAY_BYTES;
  let count = 0;
  const sendConnection = (handle: Handle, replay: Buffer): Promise<void> =>
    channel.send({ type: 'socket', socket: { kind: 'connection', replay: replay.toString('base64') } }, handle);

  for (const port of [...ports]) {
    await channel.send(
      { type: 'socket', socket: { kind: 'listener', address: port.address, plainHttp: port.isPlainHttp } },
      port.handle,
    );
    // Closing a Unix socket would delete its file.
    if (port.address.port >= 0) port.handle.close();
    const sent: Promise<unknown>[] = [];
    for (const { client } of gate.connections.filter((waiting) => waiting.port === port)) {
      if (count++ < MAX_CONNECTIONS) sent.push(sendConnection(client, Buffer.alloc(0)));
    }
    for (const [socket, requests] of port.connections as Map<Connection, number>) {
      const waitingRequests = gate.requests.filter(({ args }) => (args[0] as IncomingMessage).socket === socket);
      if (requests > 0 || !socket._handle || !waitingRequests.every(canReplay) || count++ >= MAX_CONNECTIONS) continue;
      const replay = Buffer.concat(waitingRequests.map(serializeRequest));
      if (replay.length > bytesLeft) continue;
      bytesLeft -= replay.length;
      gate.requests = gate.requests.filter((waiting) => !waitingRequests.includes(waiting));
      socket._handle.readStop();
      sent.push(sendConnection(socket._handle, replay).then(() => socket.destroy()));
    }
    await Promise.all(sent);
  }
}

function isSmall({ asked }: WaitingRequest): boolean {
  return !(Number(asked.headers['content-length']) > REPLAY_BYTES);
}

function canReplay(waiting: WaitingRequest): boolean {
  return isUpgrade(waiting.event) || waiting.event === 'checkContinue' || (waiting.args[0] as IncomingMessage).complete;
}

/** Rebuilds the bytes that the client sent. */
function serializeRequest({ event, args }: WaitingRequest): Buffer {
  const request = args[0] as IncomingMessage;
  const headers = request.rawHeaders.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`)).join('');
  const head = Buffer.from(`${request.method} ${request.url} HTTP/${request.httpVersion}\r\n${headers}\r\n`, 'latin1');
  if (isUpgrade(event)) return Buffer.concat([head, args[2] as Buffer]);
  const body: Buffer = request.read() ?? Buffer.alloc(0);
  if (!request.complete || !request.headers['transfer-encoding']) return Buffer.concat([head, body]);
  const chunk = body.length > 0 ? [Buffer.from(`${body.length.toString(16)}\r\n`), body, Buffer.from('\r\n')] : [];
  return Buffer.concat([head, ...chunk, Buffer.from('0\r\n\r\n')]);
}

/** In the new process: accepts the sockets that the previous process handed over. */
export function inheritSockets(sockets: Extract<Launch, { role: 'app' }>['sockets'], gate: Gate): void {
  let last: Port | undefined;
  for (const socket of sockets) {
    const port = (last =
      socket.kind === 'listener' ? inheritPort(socket.fd, socket.address, socket.plainHttp, gate) : last);
    if (socket.kind === 'listener' || !port) continue;
    const connection = new net.Socket({
      fd: socket.fd,
      pauseOnCreate: true,
    } as net.SocketConstructorOpts) as Connection;
    const accept = (): void => {
      const { server } = port;
      Object.assign(connection, { server, allowHalfOpen: Reflect.get(server, 'allowHalfOpen') });
      if (socket.replay) connection.unshift(Buffer.from(socket.replay, 'base64'));
      server.emit('connection', connection);
      connection.resume();
    };
    if (connection._handle) gate.connection(port, connection._handle, accept);
  }
}
