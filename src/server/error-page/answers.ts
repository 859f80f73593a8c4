/** The responses that relmod gives in the app's place. */
import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { type Failure, failureText } from './failure';
import { MARK, POLICY, errorPage } from './page';

export interface Asked {
  headers: IncomingHttpHeaders;
  url?: string;
}

export interface Reply {
  writeHead(status: number, headers: OutgoingHttpHeaders): unknown;
  end(body: string): unknown;
}

const NO_DETAIL: Failure = { title: 'Internal Server Error', place: undefined, excerpt: [], frames: [] };

function answer(reply: Reply, status: number, body: string, headers: OutgoingHttpHeaders = {}): void {
  reply.writeHead(status, {
    'content-type': 'text/plain; charset=utf-8',
    'content-length': Buffer.byteLength(body),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...headers,
  });
  reply.end(body);
}

export function answerBroken({ headers }: Asked, reply: Reply, detail: Failure): void {
  const failure = process.env.NODE_ENV === 'production' ? NO_DETAIL : detail;
  // The frames differ with the way the load was set off, and the page should refresh only for a new error.
  const id = createHash('sha256')
    .update(failureText({ ...failure, frames: [] }))
    .digest('hex')
    .slice(0, 16);
  if (!headers.accept?.includes('text/html')) return answer(reply, 500, failureText(failure), { [MARK]: id });
  const html = { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': POLICY, [MARK]: id };
  answer(reply, 500, errorPage(failure, id), html);
}

/** The error page asks whether the app is mended. The app must not see that: its route may have effects. */
export function isPoll({ headers }: Asked): boolean {
  return headers[MARK] !== undefined;
}

export function answerPoll(reply: Reply): void {
  answer(reply, 200, 'The app is running.\n');
}

export function answerBusy(reply: Reply): void {
  answer(reply, 503, 'The app is reloading. Try again in a moment.\n', { 'retry-after': '1', refresh: '1' });
}

/** A 307 keeps the method and the body. A target that starts with `//` would be taken for another host. */
export function answerAskAgain({ url = '/', headers }: Asked, reply: Reply): void {
  if (!/^\/(?![/\\])/.test(url)) return answerBusy(reply);
  answer(reply, 307, 'The app is restarting. Ask again.\n', {
    location: url,
    ...(':path' in headers ? {} : { connection: 'close' }),
  });
}
