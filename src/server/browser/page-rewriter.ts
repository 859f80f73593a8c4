/** Adds the client script to a page as it is sent. If the response turns out not to be HTML, every call passes unchanged. */
import { randomBytes } from 'node:crypto';
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { patch } from '../../effects/patch';
import { CLIENT_PATH } from './client';
import { allowClient, headersIn, isPage, pageHeaders } from './headers';

/** What may come before the script. Anything before the doctype would put the page in quirks mode. */
const PROLOGUE =
  /^(?:\xef\xbb\xbf)?(?:\s|<!--[^]*?-->|<[!?](?!--)[^>]*>|<(?:html|head)(?:\s(?:"[^"]*"|'[^']*'|[^>"'])*)?>)*/i;
/** Text after the prologue that shows that the prologue is over. */
const CONTENT = /^(?:[^<\xef]|\xef[^]{2}|<(?![!?]|(?:html|head)\s)[^]{5})/i;
const MAX_PROLOGUE_BYTES = 64 * 1024;
const META_POLICY = /<meta\s[^>]*http-equiv=["']?content-security-policy["'\s][^>]*>/gi;

type Callback = (error?: Error | null) => void;

/** By `Content-Encoding`. A page that the app has compressed is sent on without compression. */
const DECODERS: Record<string, (firstByte: number) => Transform> = {
  gzip: () => zlib.createUnzip(),
  'x-gzip': () => zlib.createUnzip(),
  // Browsers also accept deflate without zlib's header, whose first byte ends in 8.
  deflate: (firstByte) => ((firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw()),
  br: () => zlib.createBrotliDecompress(),
  // From Node 22.15.
  ...('createZstdDecompress' in zlib && {
    zstd: () => (Reflect.get(zlib, 'createZstdDecompress') as () => Transform)(),
  }),
};

export class PageRewriter {
  private readonly response: ServerResponse | ServerHttp2Stream;
  /** The response's own methods, below any middleware. */
  private readonly output: { write(chunk: Buffer, callback?: Callback): boolean; end(callback?: Callback): void };
  private readonly nonce = randomBytes(16).toString('hex');
  private readonly tag: string;
  /** It is `passing` unless the response has been found to be a page. */
  private state: 'passing' | 'rewriting' | 'ended' = 'passing';
  /** Set if the headers went out with no type or length, so that the first chunk can still show this to be a page. */
  private untyped: { status: number; headers: OutgoingHttpHeaders } | undefined;
  private firstChunk: Buffer | undefined;
  private encoding = '';
  private decoder: Transform | undefined;
  /** The start of the page, one character for each byte, until the script has been sent. */
  private start: string | undefined = '';

  /** `attributes` are added to the script's tag. */
  constructor(response: ServerResponse | ServerHttp2Stream, attributes: string) {
    this.response = response;
    this.output = { write: response.write.bind(response), end: response.end.bind(response) };
    this.tag = `<script src="${CLIENT_PATH}" nonce="${this.nonce}" ${attributes}></script>`;
  }

  /** Call before the app sees the response, so that middleware such as `compression` wraps these methods in turn. */
  install(): void {
    const { response } = this;
    // HTTP/2's compatibility API calls the methods of the stream.
    patch(response, 'respond', (proceed, args) => {
      const headers = headersIn(args[0]);
      if (response.headersSent || args[1]?.endStream) return proceed();
      const changed = this.onHeaders(Number(headers[':status'] ?? 200), headers);
      if (changed) args[0] = { ...headers, ...changed };
      return proceed();
    });
    patch<ServerResponse>(response, 'writeHead', (proceed, args, self) => {
      const given = headersIn(typeof args[1] === 'string' ? args[2] : (args[2] ?? args[1]));
      const changed = !self.headersSent && this.onHeaders(args[0], { ...self.getHeaders(), ...given }, this.firstChunk);
      if (!changed) return proceed();
      for (const [name, value] of Object.entries({ ...given, ...changed })) {
        if (value !== undefined) self.setHeader(name, value);
        else if (self.hasHeader(name)) self.removeHeader(name);
      }
      args.length = typeof args[1] === 'string' ? 2 : 1;
      return proceed();
    });
    patch(response, 'write', (proceed, args) => {
      const chunk = chunkIn(args);
      return chunk && this.takes(chunk) ? this.write(chunk, args.find(isCallback)) : proceed();
    });
    patch(response, 'end', (proceed, args) => {
      const chunk = !args[0] || isCallback(args[0]) ? Buffer.alloc(0) : chunkIn(args);
      // Node reports a chunk of the wrong type, and a second `end`.
      if (!chunk || response.writableEnded || !this.takes(chunk)) return proceed();
      this.end(chunk, args.find(isCallback));
      return response;
    });
  }

  /** If these are the headers of a page, it begins to rewrite, and returns those to change. */
  private onHeaders(
    status: number,
    headers: OutgoingHttpHeaders,
    firstChunk?: Buffer,
  ): OutgoingHttpHeaders | undefined {
    this.encoding = String(headers['content-encoding'] ?? 'identity').toLowerCase();
    if (this.encoding !== 'identity' && !Object.hasOwn(DECODERS, this.encoding)) return undefined;
    if (!headers['content-type'] && !headers['content-length']) this.untyped = { status, headers };
    if (!isPage(status, headers, firstChunk)) return undefined;
    this.state = 'rewriting';
    return pageHeaders(headers, this.nonce);
  }

  /** Whether `chunk` is part of a page. */
  private takes(chunk: Buffer): boolean {
    const { response, untyped } = this;
    if (this.firstChunk) return this.state !== 'passing';
    this.firstChunk = chunk;
    if (untyped) this.onHeaders(untyped.status, untyped.headers, chunk);
    // Node would write the headers too late for this chunk.
    const isUnsent = 'writeHead' in response && !response.headersSent;
    if (isUnsent && isPage(response.statusCode, response.getHeaders(), chunk)) response.writeHead(response.statusCode);
    return this.state !== 'passing';
  }

  private write(chunk: Buffer, callback?: Callback): boolean {
    const createDecoder = DECODERS[this.encoding];
    if (!createDecoder || chunk[0] === undefined) return this.send(chunk, callback);
    if (this.state === 'ended') return false;
    this.decoder ??= createDecoder(chunk[0])
      .on('data', (decoded: Buffer) => this.send(decoded))
      .on('error', () => this.response.destroy());
    this.decoder.write(chunk, callback);
    return true;
  }

  private end(chunk: Buffer, callback?: Callback): void {
    if (this.state === 'ended') return;
    if (chunk.length > 0) this.write(chunk);
    this.state = 'ended';
    const finish = (): void => {
      if (this.start !== undefined) this.sendStart();
      this.output.end(callback);
    };
    if (this.decoder && !this.decoder.readableEnded) this.decoder.once('end', finish).end();
    else finish();
  }

  private send(chunk: Buffer, callback?: Callback): boolean {
    if (this.start === undefined) return this.output.write(chunk, callback);
    const start = (this.start += chunk.toString('latin1'));
    if (CONTENT.test(start.replace(PROLOGUE, '')) || start.length > MAX_PROLOGUE_BYTES) return this.sendStart(callback);
    if (callback) process.nextTick(callback);
    return true;
  }

  private sendStart(callback?: Callback): boolean {
    const page = (this.start ?? '')
      .replace(META_POLICY, (tag) =>
        tag.replace(/(?<=\scontent=")[^"&]*(?=")/i, (text) => allowClient(text, this.nonce)),
      )
      // A page in UTF-16 starts with one of these marks, and the tag would garble it.
      .replace(PROLOGUE, (prologue, _at, all: string) => (/^(\xff\xfe|\xfe\xff)/.test(all) ? '' : prologue + this.tag));
    this.start = undefined;
    return this.output.write(Buffer.from(page, 'latin1'), callback);
  }
}

const isCallback = (value: unknown): value is Callback => typeof value === 'function';

function chunkIn([chunk, encoding]: unknown[]): Buffer | undefined {
  if (chunk instanceof Uint8Array) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  if (typeof chunk !== 'string') return undefined;
  return Buffer.from(chunk, typeof encoding === 'string' && Buffer.isEncoding(encoding) ? encoding : 'utf8');
}
