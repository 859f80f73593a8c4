/** Adds the client script to one HTML page, as the page is sent. */
import { randomBytes } from 'node:crypto';
import type { OutgoingHttpHeaders } from 'node:http';
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { CLIENT_PATH } from './client';
import { allowClient } from './policy';

/** What may come before the script. Anything before the doctype would put the page in quirks mode. */
const PROLOGUE =
  /^(?:\xef\xbb\xbf)?(?:\s|<!--[^]*?-->|<[!?](?!--)[^>]*>|<(?:html|head)(?:\s(?:"[^"]*"|'[^']*'|[^>"'])*)?>)*/i;
/** Text after the prologue that shows that the prologue is over. */
const CONTENT = /^(?:[^<\xef]|\xef[^]{2}|<(?![!?]|(?:html|head)\s)[^]{5})/i;
const MAX_PROLOGUE_BYTES = 64 * 1024;
const META_POLICY = /<meta\s[^>]*http-equiv=["']?content-security-policy["'\s][^>]*>/gi;
/** How a browser recognizes a page that has no Content-Type. */
const LOOKS_LIKE_HTML =
  /^\s*<(!doctype html|html|head|script|iframe|h1|div|font|table|a|style|title|b|body|br|p|!--)[ >]/i;
/** Headers that describe the page as the app made it. Without the validators, a browser never keeps an old script tag. */
const OUTDATED_HEADERS = ['content-length', 'content-encoding', 'etag', 'last-modified', 'accept-ranges'];

/** The directives that let a browser show a page again without asking. Others, such as `private`, stay. */
const REUSES_PAGE = /^(max-age|s-maxage|immutable|stale-|no-cache|$)/i;

type CreateDecoder = (firstByte: number) => Transform;

/** From Node 22.15. */
const createZstdDecompress = Reflect.get(zlib, 'createZstdDecompress') as (() => Transform) | undefined;

const DECODERS: Record<string, CreateDecoder> = {
  gzip: () => zlib.createUnzip(),
  'x-gzip': () => zlib.createUnzip(),
  // Browsers also accept deflate without zlib's header, whose first byte ends in 8.
  deflate: (firstByte) => ((firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw()),
  br: () => zlib.createBrotliDecompress(),
  ...(createZstdDecompress && { zstd: () => createZstdDecompress() }),
};

/** The response's own methods, below any middleware. */
export interface Output {
  write(chunk: Buffer, callback?: Callback): boolean;
  end(callback?: Callback): void;
  destroy(): void;
}

export type Callback = (error?: Error | null) => void;

export const isHtmlType = (type: unknown): boolean => /^\s*text\/html\s*($|;(?!.*utf-16))/i.test(String(type));

/** `headers` has names in lower case. `firstChunk` decides if there is no Content-Type. */
export function isPage(status: number, headers: OutgoingHttpHeaders, firstChunk?: Buffer): boolean {
  const hasWholeBody = status >= 400 || (status >= 200 && status <= 203);
  const encoding = encodingOf(headers);
  const type = headers['content-type'];
  if (!hasWholeBody || /^\s*attachment/i.test(String(headers['content-disposition']))) return false;
  if (encoding !== 'identity' && !Object.hasOwn(DECODERS, encoding)) return false;
  if (type !== undefined) return isHtmlType(type);
  return !headers['x-content-type-options'] && LOOKS_LIKE_HTML.test(firstChunk?.toString('latin1', 0, 512) ?? '');
}

const encodingOf = (headers: OutgoingHttpHeaders): string =>
  String(headers['content-encoding'] ?? 'identity').toLowerCase();

function withoutReuse(cacheControl: string): string {
  if (/no-store/i.test(cacheControl)) return cacheControl;
  // A comma inside quotes, as in `private="a, b"`, does not end a directive.
  const directives = (cacheControl.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((directive) => directive.trim());
  return [...directives.filter((directive) => !REUSES_PAGE.test(directive)), 'no-cache'].join(', ');
}

export class PageRewriter {
  /** The headers to change. Those with the value `undefined` are to be removed. */
  readonly headers: OutgoingHttpHeaders = {};
  private readonly output: Output;
  private readonly nonce = randomBytes(16).toString('hex');
  private readonly tag: string;
  /** A page that the app has compressed is sent on without compression. */
  private readonly createDecoder: CreateDecoder | undefined;
  private decoder: Transform | undefined;
  /** The start of the page, one character for each byte, until the script has been sent. */
  private start: string | undefined = '';
  private hasEnded = false;

  /** `attributes` are added to the script's tag. */
  constructor(headers: OutgoingHttpHeaders, attributes: string, output: Output) {
    this.output = output;
    this.tag = `<script src="${CLIENT_PATH}" nonce="${this.nonce}" ${attributes}></script>`;
    for (const name of OUTDATED_HEADERS) this.headers[name] = undefined;
    this.headers['cache-control'] = withoutReuse(String(headers['cache-control'] ?? ''));
    for (const name of ['content-security-policy', 'content-security-policy-report-only']) {
      const policies = [headers[name] ?? []].flat();
      if (policies.length > 0) this.headers[name] = policies.map((policy) => allowClient(String(policy), this.nonce));
    }
    this.createDecoder = DECODERS[encodingOf(headers)];
  }

  write(chunk: Buffer, callback?: Callback): boolean {
    if (!this.createDecoder || chunk[0] === undefined) return this.send(chunk, callback);
    if (this.hasEnded) return false;
    this.decoder ??= this.createDecoder(chunk[0])
      .on('data', (decoded: Buffer) => this.send(decoded))
      .on('error', () => this.output.destroy());
    this.decoder.write(chunk, callback);
    return true;
  }

  end(chunk: Buffer | undefined, callback?: Callback): void {
    if (this.hasEnded) return;
    if (chunk) this.write(chunk);
    this.hasEnded = true;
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
