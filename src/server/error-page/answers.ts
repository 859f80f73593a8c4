/** The responses that relmod sends when a request cannot, or must not, reach the app. */
import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { type Peer, maySeeDetails } from './access';
import { type Failure, failureText } from './failure';
import { CONTENT_SECURITY_POLICY, ERROR_HEADER, errorPage } from './page';

/** The parts of an HTTP/1 or HTTP/2 request that these responses need. */
export interface RequestLike {
  headers: IncomingHttpHeaders;
  url?: string;
  socket?: Peer;
}

export interface ResponseLike {
  writeHead(status: number, headers: OutgoingHttpHeaders): unknown;
  end(body: string): unknown;
}

const GENERIC_FAILURE: Failure = { title: 'Internal Server Error', place: undefined, excerpt: [], frames: [] };
const HIDDEN_FAILURE: Failure = {
  ...GENERIC_FAILURE,
  note:
    'The app failed to load, and the error is in its terminal. Details are shown only to a client on the same machine ' +
    'that asks for localhost or an IP address. To show them here, add --allow-host <name> to relmod run, with the host ' +
    'name in this address.',
};

export function send(reply: ResponseLike, status: number, body: string, headers: OutgoingHttpHeaders = {}): void {
  reply.writeHead(status, {
    'content-type': 'text/plain; charset=utf-8',
    'content-length': Buffer.byteLength(body),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...headers,
  });
  reply.end(body);
}

/** Sends a 500, as a page for browsers and as text otherwise. Production and remote clients get no details. */
export function answerWithError(asked: RequestLike, reply: ResponseLike, detail: Failure): void {
  const { headers } = asked;
  const failure =
    process.env.NODE_ENV === 'production' ? GENERIC_FAILURE : maySeeDetails(asked) ? detail : HIDDEN_FAILURE;
  // The page refreshes when this id changes. Frames are left out, because they vary with what triggered the load.
  const summary = failureText({ ...failure, frames: [] });
  const id = createHash('sha256').update(summary).digest('hex').slice(0, 16);
  if (!headers.accept?.includes('text/html')) return send(reply, 500, failureText(failure), { [ERROR_HEADER]: id });
  const html = { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': CONTENT_SECURITY_POLICY };
  send(reply, 500, errorPage(failure, id), { ...html, [ERROR_HEADER]: id });
}

/** Whether the error page is asking if the app is fixed. Polls skip the app, whose routes may have side effects. */
export function isPoll({ headers }: RequestLike): boolean {
  return headers[ERROR_HEADER] !== undefined;
}

export function answerPoll(reply: ResponseLike): void {
  send(reply, 200, 'The app is running.\n');
}

export function answerBusy(reply: ResponseLike): void {
  send(reply, 503, 'The app is reloading. Try again in a moment.\n', { 'retry-after': '1', refresh: '1' });
}

/** Makes the client repeat its request, with the same method and body, so that the new process can answer it. */
export function answerWithRedirect({ url = '/', headers }: RequestLike, reply: ResponseLike): void {
  // A client would read a location such as `//example.com` as another host.
  if (!/^\/(?![/\\])/.test(url)) return answerBusy(reply);
  // HTTP/2, recognized by its `:path` header, forbids the `connection` header.
  const closeConnection = ':path' in headers ? {} : { connection: 'close' };
  send(reply, 307, 'The app is restarting. Try again.\n', { location: url, ...closeConnection });
}
