import fs from 'node:fs';
import { join } from 'node:path';
import type { ParseError } from 'jsonc-parser';
import { RelmodError, messageOf, unreadable } from './errors';

const { existsSync, readFileSync, statSync } = fs;
const MAX_BYTES = 1024 * 1024;

/** Decodes UTF-8, or UTF-16 as PowerShell writes it. With no BOM, a zero in the first two bytes shows the byte order. */
export function decodeText(bytes: Buffer): string {
  const bigEndian = (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0;
  const littleEndian = (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0;
  const isUtf16 = bytes.length % 2 === 0 && (bigEndian || littleEndian);
  const ordered = isUtf16 && bigEndian ? Buffer.from(bytes).swap16() : bytes;
  return ordered.toString(isUtf16 ? 'utf16le' : 'utf8').replace(/^\uFEFF/, '');
}

/** The error that `readJson` throws for invalid JSON. `line` starts at 1. */
export type JsonError = RelmodError & { file: string; line: number };

/** Reads a JSON settings file. Throws a `RelmodError` that names the file, or a `JsonError` for a syntax error. */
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
    const lines = text.slice(0, syntaxErrorOffset(text)).split(/\r\n?|\n/);
    const location = `${file}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
    // Cut off V8's own position, or its excerpt of the text.
    const reason = messageOf(cause).replace(/( in JSON)? at position .*|, (\.\.\.)?".*/s, '');
    const error = new RelmodError(code, `${location} is not valid JSON: ${reason}. Fix the syntax there.`, { cause });
    throw Object.assign(error, { file, line: lines.length }) satisfies JsonError;
  }
}

/** The content of the `package.json` in `dir`. It is empty if there is none. */
export function readManifest(dir: string): Record<string, unknown> {
  const file = join(dir, 'package.json');
  const json = existsSync(file) ? readJson(file, 'RELMOD_BAD_PACKAGE') : undefined;
  return isRecord(json) ? json : {};
}

/** Finds the first invalid token. `JSON.parse` reports a position for only some kinds of error. */
function syntaxErrorOffset(text: string): number {
  const errors: ParseError[] = [];
  try {
    (require('jsonc-parser') as typeof import('jsonc-parser')).parse(text, errors, { disallowComments: true });
  } catch {
    // The parser is recursive, so extremely deep nesting overflows the stack.
  }
  return errors[0]?.offset ?? text.length;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
