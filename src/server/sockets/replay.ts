/** Rebuilds the bytes of an HTTP/1 request, so that the next process can parse it as if the client had just sent it. */
import type { IncomingMessage } from 'node:http';

const bodies = new WeakMap<IncomingMessage, Buffer[]>();

/**
 * Returns whether the request can be replayed now. The rest of a body of known length can stay in the socket. A
 * chunked body has to be read to its end, because the parser may be in the middle of a chunk.
 */
export function prepareReplay(request: IncomingMessage): boolean {
  if (request.complete || !request.headers['transfer-encoding']) return true;
  if (!bodies.has(request)) {
    const chunks: Buffer[] = [];
    bodies.set(request, chunks);
    request.on('data', (chunk: Buffer) => chunks.push(chunk));
  }
  return false;
}

/** `sentContinue` says that the client has had its `100 Continue` already. */
export function requestHead(request: IncomingMessage, sentContinue: boolean): Buffer {
  const { method, url, httpVersion, rawHeaders } = request;
  const headers = rawHeaders.flatMap((name, index) =>
    index % 2 === 1 || (sentContinue && /^expect$/i.test(name)) ? [] : `${name}: ${rawHeaders[index + 1]}\r\n`,
  );
  return Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${headers.join('')}\r\n`, 'latin1');
}

/** As much of the body as has arrived. */
export function requestBody(request: IncomingMessage): Buffer {
  const chunks = bodies.get(request) ?? [];
  request.removeAllListeners('data');
  for (let chunk = request.read(); chunk !== null; chunk = request.read()) chunks.push(chunk);
  const body = Buffer.concat(chunks);
  if (!request.complete || !request.headers['transfer-encoding']) return body;
  const chunk = body.length > 0 ? [Buffer.from(`${body.length.toString(16)}\r\n`), body, Buffer.from('\r\n')] : [];
  return Buffer.concat([...chunk, Buffer.from('0\r\n\r\n')]);
}
