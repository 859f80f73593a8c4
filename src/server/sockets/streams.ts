/** Connections that stay open indefinitely: WebSockets, raw TCP connections and event streams. */
import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Exchange } from '../../effects/request';

/** An open connection, or the response to a request in flight. */
export type Stream = Exchange & { destroy(): unknown };

/** Whether a response has started to send server-sent events. Headers given to `writeHead` are only in `_header`. */
export function isEventStream(response: Stream): boolean {
  const { _header, stream = response } = response as Partial<ServerResponse> & { _header?: string; stream?: object };
  const head = _header ?? `content-type: ${(stream as ServerHttp2Stream).sentHeaders?.['content-type']}`;
  return /^content-type:\s*text\/event-stream/im.test(head);
}

/** Keeps `stream` in `streams` until it closes. */
export function trackUntilClosed<Each extends Exchange>(streams: Set<Each>, stream: Each): void {
  streams.add(stream.once('close', () => streams.delete(stream)));
}
