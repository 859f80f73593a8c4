/** Wraps the methods of a response, to add the client script if it turns out to be a page. Otherwise every call passes unchanged. */
import { randomBytes } from 'node:crypto';
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { patch } from '../../effects/patch';
import { CLIENT_PATH } from './client';
import { allowClient, headersIn, isPage, pageHeaders } from './headers';

/** The BOM, spaces, comments, doctype, `<html>` and `<head>`. A tag before the doctype would put the page in quirks mode. */
const PROLOGUE =
  /^(?:\xef\xbb\xbf)?(?:\s|<!--[^]*?-->|<[!?](?!--)[^>]*>|<(?:html|head)(?:\s(?:"[^"]*"|'[^']*'|[^>"'])*)?>)*/i;
/** Text that cannot be more of the prologue. `<title` is such text, but `<he` may yet become `<head>`. */
const CONTENT = /^(?:[^<\xef]|\xef[^]{2}|<(?![!?]|(?:html|head)\s)[^]{5})/i;
const MAX_PROLOGUE_BYTES = 64 * 1024;
const UTF_16_BOM = /^(\xff\xfe|\xfe\xff)/;
const META_POLICY = /<meta\s[^>]*http-equiv=["']?content-security-policy["'\s][^>]*>/gi;
const CONTENT_ATTRIBUTE = /(?<=\scontent=")[^"&]*(?=")/i;

type Callback = (error?: Error | null) => void;

/** The response, or a step on the way to it. */
interface Output {
  write(chunk: Buffer, callback?: Callback): boolean;
  end(callback?: Callback): void;
}

type CreateDecoder = (firstByte: number) => Transform;

/** Node has this from 22.15. */
const { createZstdDecompress } = zlib as { createZstdDecompress?(): Transform };

/** By `Content-Encoding`. */
const DECODERS = new Map<string, CreateDecoder | undefined>([
  ['gzip', () => zlib.createUnzip()],
  ['x-gzip', () => zlib.createUnzip()],
  // Browsers also accept deflate without zlib's header, whose first byte ends in 8.
  ['deflate', (firstByte) => ((firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw())],
  ['br', () => zlib.createBrotliDecompress()],
  ['zstd', createZstdDecompress && (() => createZstdDecompress())],
]);

/**
 * Call before the app sees the response, so that middleware such as `compression` wraps these methods in turn.
 * `attributes` are added to the script's tag.
 */
export function rewriteIfPage(response: ServerResponse | ServerHttp2Stream, attributes: string): void {
  const nonce = randomBytes(16).toString('hex');
  const tag = `<script src="${CLIENT_PATH}" nonce="${nonce}" ${attributes}></script>`;
  const unwrapped: Output = { write: response.write.bind(response), end: response.end.bind(response) };
  /** Where the body goes, once the response is known to be a page. */
  let page: Output | undefined;
  let firstChunk: Buffer | undefined;
  /** Set if the headers went out with no type and no length. The first chunk can then still show this to be a page. */
  let untyped: { status: number; headers: OutgoingHttpHeaders } | undefined;

  /** Sets `page` if these are the headers of one, and then returns the headers to change. */
  function onHeaders(status: number, headers: OutgoingHttpHeaders): OutgoingHttpHeaders | undefined {
    if (!headers['content-type'] && !headers['content-length']) untyped = { status, headers };
    const encoding = String(headers['content-encoding'] ?? 'identity').toLowerCase();
    const createDecoder = DECODERS.get(encoding);
    const isReadable = encoding === 'identity' || createDecoder !== undefined;
    if (!isReadable || !isPage(status, headers, firstChunk)) return undefined;
    page = insertingTag(unwrapped, tag, nonce);
    if (createDecoder) page = decompressing(page, createDecoder, () => response.destroy());
    return pageHeaders(headers, nonce);
  }

  /** The first chunk is the last chance to find that the response is a page. */
  function onChunk(chunk: Buffer): void {
    if (firstChunk) return;
    firstChunk = chunk;
    if (untyped) onHeaders(untyped.status, untyped.headers);
    // Node would write the headers itself, but only once it has taken this chunk.
    const isUnsent = 'writeHead' in response && !response.headersSent;
    if (isUnsent && isPage(response.statusCode, response.getHeaders(), chunk)) response.writeHead(response.statusCode);
  }

  // HTTP/1 has `writeHead(status, [message], [headers])`.
  patch<ServerResponse>(response, 'writeHead', (proceed, args, self) => {
    const hasMessage = typeof args[1] === 'string';
    const given = headersIn(hasMessage ? args[2] : (args[2] ?? args[1]));
    const changed = !self.headersSent && onHeaders(args[0], { ...self.getHeaders(), ...given });
    if (!changed) return proceed();
    for (const [name, value] of Object.entries({ ...given, ...changed })) {
      if (value !== undefined) self.setHeader(name, value);
      // Hono gives Node the length without a header, and removing the header undoes that too.
      else if (self.hasHeader(name) || name === 'content-length') self.removeHeader(name);
    }
    args.length = hasMessage ? 2 : 1;
    return proceed();
  });
  // An HTTP/2 stream has `respond(headers, options)`, which the compatibility API calls too.
  patch(response, 'respond', (proceed, args) => {
    if (response.headersSent || args[1]?.endStream) return proceed();
    const headers = headersIn(args[0]);
    const changed = onHeaders(Number(headers[':status'] ?? 200), headers);
    if (changed) args[0] = { ...headers, ...changed };
    return proceed();
  });
  patch(response, 'write', (proceed, args) => {
    const chunk = chunkIn(args);
    if (!chunk) return proceed();
    onChunk(chunk);
    return page ? page.write(chunk, args.find(isCallback)) : proceed();
  });
  patch(response, 'end', (proceed, args) => {
    const chunk = !args[0] || isCallback(args[0]) ? Buffer.alloc(0) : chunkIn(args);
    if (!chunk || response.writableEnded) return proceed();
    onChunk(chunk);
    if (!page) return proceed();
    if (chunk.length > 0) page.write(chunk);
    page.end(args.find(isCallback));
    return response;
  });
}

function decompressing(next: Output, createDecoder: CreateDecoder, onError: () => void): Output {
  let decoder: Transform | undefined;
  return {
    write(chunk, callback) {
      const [firstByte] = chunk;
      if (firstByte === undefined) return next.write(chunk, callback);
      if (decoder?.writableEnded) return false;
      decoder ??= createDecoder(firstByte)
        .on('data', (decoded: Buffer) => next.write(decoded))
        .on('error', onError);
      decoder.write(chunk, callback);
      return true;
    },
    end(callback) {
      if (!decoder || decoder.readableEnded) next.end(callback);
      else if (!decoder.writableEnded) decoder.once('end', () => next.end(callback)).end();
    },
  };
}

/** Holds the start of the page back until its prologue is over, and puts `tag` there. The rest passes unchanged. */
function insertingTag(next: Output, tag: string, nonce: string): Output {
  /** One character for each byte, which keeps the page's own encoding intact. */
  let start = '';
  let isInserted = false;

  function sendStart(callback?: Callback): boolean {
    isInserted = true;
    const allowInMeta = (meta: string): string => meta.replace(CONTENT_ATTRIBUTE, (text) => allowClient(text, nonce));
    // The tag is ASCII, so it would garble a page in UTF-16.
    if (!UTF_16_BOM.test(start)) start = start.replace(META_POLICY, allowInMeta).replace(PROLOGUE, `$&${tag}`);
    return next.write(Buffer.from(start, 'latin1'), callback);
  }

  return {
    write(chunk, callback) {
      if (isInserted) return next.write(chunk, callback);
      start += chunk.toString('latin1');
      if (CONTENT.test(start.replace(PROLOGUE, '')) || start.length > MAX_PROLOGUE_BYTES) return sendStart(callback);
      if (callback) process.nextTick(callback);
      return true;
    },
    end(callback) {
      if (!isInserted) sendStart();
      next.end(callback);
    },
  };
}

const isCallback = (value: unknown): value is Callback => typeof value === 'function';

/** The bytes in the arguments of `write` or `end`. A chunk of the wrong type has none, and is left for Node to report. */
function chunkIn([chunk, encoding]: unknown[]): Buffer | undefined {
  if (chunk instanceof Uint8Array) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  if (typeof chunk !== 'string') return undefined;
  return Buffer.from(chunk, typeof encoding === 'string' && Buffer.isEncoding(encoding) ? encoding : 'utf8');
}
