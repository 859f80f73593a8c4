import fs from 'node:fs';
import { RelmodError, messageOf, unreadable } from './errors';

const { readFileSync, statSync } = fs;
const MAX_BYTES = 1024 * 1024;

/** Text as editors save it: UTF-8 or UTF-16 of either byte order, with or without a BOM. */
export function decodeText(bytes: Buffer): string {
  const bigEndian = (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0;
  const littleEndian = (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0;
  let text: string;
  if (bytes.length % 2 !== 0 || !(bigEndian || littleEndian)) text = bytes.toString('utf8');
  else text = (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  return text.replace(/^\uFEFF/, '');
}

/** Reads a settings file. Every failure is a `RelmodError` that names the file and, for bad JSON, the place. */
export function readJson(file: string, code: `RELMOD_${string}`): unknown {
  let bytes: Buffer | undefined;
  try {
    if (statSync(file).size <= MAX_BYTES) bytes = readFileSync(file);
  } catch (error) {
    throw unreadable(file, error);
  }
  if (!bytes) throw new RelmodError(code, `${file} is over 1 MB, too big for a settings file. Make it smaller.`);
  const text = decodeText(bytes);
  try {
    return JSON.parse(text);
  } catch (cause) {
    const lines = text.slice(0, faultOffset(text)).split(/\r\n?|\n/);
    const place = `${file}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
    const why = messageOf(cause).replace(/( in JSON)? at position .*|, (\.\.\.)?".*/s, '');
    throw new RelmodError(code, `${place} is not valid JSON: ${why}. Mend it there.`, { cause });
  }
}

/** V8 gives a position for only some faults, so find the longest start of the text that could still become JSON. */
function faultOffset(text: string): number {
  let good = 0;
  let bad = text.length + 1;
  while (bad - good > 1) {
    const middle = (good + bad) >> 1;
    if (couldContinue(text.slice(0, middle))) good = middle;
    else bad = middle;
  }
  return good;
}

function couldContinue(start: string): boolean {
  try {
    JSON.parse(start);
    return true;
  } catch (error) {
    const message = messageOf(error);
    return message.startsWith('Unexpected end') || Number(/at position (\d+)/.exec(message)?.[1]) >= start.length;
  }
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
