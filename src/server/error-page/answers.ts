/** The responses that relmod sends when a request cannot, or must not, reach the app. */
import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import type { Failure } from '../protocol';
import { settings } from '../settings';
import { type Peer, maySeeDetails } from './access';
import { failureText } from './failure';
import { CONTENT_SECURITY_POLICY, ERROR_HEADER, errorPage } from './page';

/** The parts of an HTTP/1 or HTTP/2 request that these responses need. */
export interface RequestLike {
  headers: IncomingHttpHeaders;
  method?: string;
  url?: string;
  socket?: Peer;
}

export interface ResponseLike {
  writeHead(status: number, headers: OutgoingHttpHeaders): unknown;
  end(body: string): unknown;
}

const GENERIC_FAILURE: Failure = { name: 'Error', message: 'Internal Server Error', excerpt: [], frames: [] };
const HIDDEN_FAILURE: Failure = {
  ...GENERIC_FAILURE,
  message:
    'Internal Server Error. The details are in the terminal. They are shown only to a client on the same machine that ' +
    'asks for localhost or an IP address, with no proxy. To show them here, start relmod with --allow-host <name>, with ' +
    'the host name in this address.',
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

/** Sends a 500: as a page, as JSON or as text. Production and remote clients get no details. */
export function answerWithError(
  asked: RequestLike,
  reply: ResponseLike,
  detail: Failure,
  isProduction: boolean = process.env.NODE_ENV === 'production',
): void {
  let failure = maySeeDetails(asked) ? detail : HIDDEN_FAILURE;
  if (isProduction) failure = GENERIC_FAILURE;
  // The page refreshes when this id changes. Frames are left out, because they vary with what triggered the load.
  const summary = failureText({ ...failure, frames: [] });
  const id = createHash('sha256').update(summary).digest('hex').slice(0, 16);
  const answer = (body: string, headers?: OutgoingHttpHeaders): void =>
    send(reply, 500, body, { ...headers, [ERROR_HEADER]: id });
  const accepted = asked.headers.accept?.toLowerCase() ?? '';
  if (accepted.includes('text/html')) {
    const headers = { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': CONTENT_SECURITY_POLICY };
    answer(errorPage(failure, id, asked.method === 'GET'), headers);
  } else if (/[/+]json\b/.test(accepted)) answer(errorJson(failure), { 'content-type': 'application/json' });
  else answer(failureText(failure));
}

/** A field that is not known, or may not be shown, is `null`. */
function errorJson({ name, message, location, frames }: Failure): string {
  const { file = null, line = null, column = null } = location ?? {};
  const stack = location || frames.length > 0 ? [`${name}: ${message}`, ...frames].join('\n    ') : null;
  return `${JSON.stringify({ error: { name, message, file, line, column, stack } })}\n`;
}

/** Whether the error page is asking if the app is fixed. Polls skip the app, whose routes may have side effects. */
export function isPoll({ headers }: RequestLike): boolean {
  return headers[ERROR_HEADER] !== undefined;
}

export function answerPoll(reply: ResponseLike): void {
  send(reply, 200, 'The app is running.\n');
}

export function answerBusy({ method }: RequestLike, reply: ResponseLike): void {
  // With `--browser`, a tab that was loading a page must end up with the new one. Other clients ignore this header.
  const refresh = settings.browser && method === 'GET' ? { refresh: '1' } : {};
  send(reply, 503, 'The app is restarting. Try again in a moment.\n', { 'retry-after': '1', ...refresh });
}

/** Makes the client repeat its request, with the same method and body, so that the new process can answer it. */
export function answerWithRedirect(asked: RequestLike, reply: ResponseLike): void {
  const { url = '/', headers } = asked;
  // A client would read a location such as `//example.com` as another host.
  if (!/^\/(?![/\\])/.test(url)) return answerBusy(asked, reply);
  // HTTP/2, recognized by its `:path` header, forbids the `connection` header.
  const closeConnection = ':path' in headers ? {} : { connection: 'close' };
  send(reply, 307, 'The app is restarting. Try again.\n', { location: url, ...closeConnection });
}
