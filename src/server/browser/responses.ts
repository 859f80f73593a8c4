/** Wraps the response to a browser's request for a page. If it turns out not to be HTML, every call passes unchanged. */
import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { patch } from '../../effects/patch';
import { type Callback, type Output, PageRewriter, isHtmlType, isPage } from './page-rewriter';

type Response = ServerResponse | ServerHttp2Stream;

/** Whether the browser will show the response as a document. Browsers send `Sec-Fetch-*` only to secure origins. */
export function isNavigation(headers: IncomingHttpHeaders): boolean {
  const destination = headers['sec-fetch-dest'];
  if (destination) return /^(document|i?frame)$/.test(String(destination)) || headers['sec-fetch-mode'] === 'navigate';
  return headers.accept?.startsWith('text/html') === true && !headers['x-requested-with'];
}

/** Call before the app sees `response`, so that middleware such as `compression` wraps these methods in turn. */
export function rewriteResponse(response: ServerResponse, attributes: string): void {
  const output = outputOf(response);
  let rewriter: PageRewriter | undefined;
  let firstChunk: Buffer | undefined;
  /** Set if the headers went out with no type or length, so that the first chunk can still show this to be a page. */
  let untypedHeaders: OutgoingHttpHeaders | undefined;

  patch(response, 'writeHead', (proceed, args) => {
    if (response.headersSent) return proceed();
    const given = headersIn(typeof args[1] === 'string' ? args[2] : (args[2] ?? args[1]));
    const headers = { ...response.getHeaders(), ...given };
    if (isPage(args[0], headers, firstChunk)) {
      rewriter = new PageRewriter(headers, attributes, output);
      for (const [name, value] of Object.entries({ ...given, ...rewriter.headers })) {
        if (value !== undefined) response.setHeader(name, value);
        else if (response.hasHeader(name)) response.removeHeader(name);
      }
      args.length = typeof args[1] === 'string' ? 2 : 1;
    } else if (!firstChunk && !headers['content-type'] && !headers['content-length']) untypedHeaders = headers;
    return proceed();
  });
  wrapBody(response, (chunk) => {
    if (firstChunk || rewriter) return rewriter;
    firstChunk = chunk ?? Buffer.alloc(0);
    const headers = response.headersSent ? untypedHeaders : response.getHeaders();
    if (!headers || !isPage(response.statusCode, headers, firstChunk)) return undefined;
    if (response.headersSent) rewriter = new PageRewriter(headers, attributes, output);
    else response.writeHead(response.statusCode);
    return rewriter;
  });
}

/** The same for HTTP/2, whose compatibility API calls these methods of the stream. */
export function rewriteStream(stream: ServerHttp2Stream, attributes: string): void {
  const output = outputOf(stream);
  let rewriter: PageRewriter | undefined;
  patch(stream, 'respond', (proceed, args) => {
    const headers = headersIn(args[0]);
    if (stream.headersSent || args[1]?.endStream || !isPage(Number(headers[':status'] ?? 200), headers))
      return proceed();
    rewriter = new PageRewriter(headers, attributes, output);
    const entries = Object.entries({ ...headers, ...rewriter.headers });
    args[0] = Object.fromEntries(entries.filter(([, value]) => value !== undefined));
    return proceed();
  });
  wrapBody(stream, () => rewriter);
}

/**
 * The browser may have the page from before `--browser` was used, and a 304 would leave it without the script. So the
 * app does not see the request's validators while its response is HTML, or has no type yet and `mayBePage`.
 */
export function hideValidators(headers: IncomingHttpHeaders, typeOf: () => unknown, mayBePage: boolean): void {
  for (const name of ['if-none-match', 'if-modified-since']) {
    let value = headers[name];
    if (value === undefined) continue;
    Object.defineProperty(headers, name, {
      get: () => ((typeOf() === undefined ? mayBePage : isHtmlType(typeOf())) ? undefined : value),
      set: (replacement: string) => (value = replacement),
    });
  }
}

function outputOf(response: Response): Output {
  const { write, end } = response;
  return {
    write: (chunk, callback) => Reflect.apply(write, response, [chunk, callback]) as boolean,
    end: (callback) => void Reflect.apply(end, response, [callback]),
    destroy: () => void response.destroy(),
  };
}

function wrapBody(response: Response, rewriterFor: (chunk: Buffer | undefined) => PageRewriter | undefined): void {
  const callbackIn = (args: unknown[]): Callback | undefined =>
    args.find((arg): arg is Callback => typeof arg === 'function');
  patch(response, 'write', (proceed, args) => {
    const chunk = chunkIn(args);
    const rewriter = chunk && rewriterFor(chunk);
    return rewriter ? rewriter.write(chunk, callbackIn(args)) : proceed();
  });
  patch(response, 'end', (proceed, args) => {
    const chunk = chunkIn(args);
    // Node reports a chunk of the wrong type.
    const isValid = chunk || !args[0] || typeof args[0] === 'function';
    const rewriter = isValid && !response.writableEnded ? rewriterFor(chunk) : undefined;
    if (!rewriter) return proceed();
    rewriter.end(chunk, callbackIn(args));
    return response;
  });
}

function chunkIn([chunk, encoding]: unknown[]): Buffer | undefined {
  if (chunk instanceof Uint8Array) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  if (typeof chunk !== 'string') return undefined;
  return Buffer.from(chunk, typeof encoding === 'string' && Buffer.isEncoding(encoding) ? encoding : 'utf8');
}

/** Node takes headers as an object, a list of pairs, or a flat list of names and values. */
function headersIn(given: unknown): OutgoingHttpHeaders {
  const list = (Array.isArray(given) ? given : Object.entries(given ?? {})) as unknown[];
  const flat = Array.isArray(list[0]) ? list.flat() : list;
  const headers: Record<string, unknown> = Object.create(null);
  for (let index = 0; index < flat.length; index += 2) {
    const name = String(flat[index]).toLowerCase();
    headers[name] = name in headers ? [headers[name], flat[index + 1]].flat() : flat[index + 1];
  }
  return headers as OutgoingHttpHeaders;
}
