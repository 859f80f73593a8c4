/** The steps that a page's body goes through on its way to the browser: it is decompressed, and gets the script's tag. */
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { allowClient } from './security-policy';

/** The BOM, spaces, comments, doctype, `<html>` and `<head>`. A tag before the doctype would put the page in quirks mode. */
const PROLOGUE =
  /^(?:\xef\xbb\xbf)?(?:\s|<!--[^]*?-->|<[!?](?!--)[^>]*>|<(?:html|head)(?:\s(?:"[^"]*"|'[^']*'|[^>"'])*)?>)*/i;
/** Text that cannot be more of the prologue. `<title` is such text, but `<he` may yet become `<head>`. */
const CONTENT = /^(?:[^<\xef]|\xef[^]{2}|<(?![!?]|(?:html|head)\s)[^]{5})/i;
const MAX_PROLOGUE_BYTES = 64 * 1024;
const UTF_16_BOM = /^(\xff\xfe|\xfe\xff)/;
const META_POLICY = /<meta\s[^>]*http-equiv=["']?content-security-policy["'\s][^>]*>/gi;
const CONTENT_ATTRIBUTE = /(?<=\scontent=")[^"&]*(?=")/i;

export type Callback = (error?: Error | null) => void;

/** The response, or a step on the way to it. */
export interface Output {
  write(chunk: Buffer, callback?: Callback): boolean;
  end(callback?: Callback): void;
}

type CreateDecoder = (firstByte: number) => Transform;

/** Node has this from 22.15. */
const { createZstdDecompress } = zlib as { createZstdDecompress?(): Transform };

/** By `Content-Encoding`. */
export const DECODERS = new Map<string, CreateDecoder | undefined>([
  ['gzip', () => zlib.createUnzip()],
  ['x-gzip', () => zlib.createUnzip()],
  // Browsers also accept deflate without zlib's header, whose first byte ends in 8.
  ['deflate', (firstByte) => ((firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw())],
  ['br', () => zlib.createBrotliDecompress()],
  ['zstd', createZstdDecompress && (() => createZstdDecompress())],
]);

export function decompressing(next: Output, createDecoder: CreateDecoder, onError: () => void): Output {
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
export function insertingTag(next: Output, tag: string, nonce: string): Output {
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
