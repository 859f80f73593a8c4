/** Describes an error in the user's code: its message, its location and the source lines around it. */
import fs from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { messageOf } from '../../common/errors';
import { type JsonError, decodeText, readJson } from '../../common/json';
import { displayPath } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { type SourceLocation, isFrame, parseLocation, stackLines } from '../../parse/stack';

const { readFileSync } = fs;
const CONTEXT_LINES = 4;
const MAX_LINE_LENGTH = 240;
const COMPILER_MESSAGES = [
  // esbuild's `a.ts:1:25: …`, and TypeScript's `a.ts(1,25): …`
  /^(.+?\.[cm]?[jt]sx?)[:(](\d+)[:,]\d+/m,
  // Babel's `a.js: Unexpected token (1:25)`
  /^(.+?\.\w+): .*\((\d+):\d+\):?$/m,
  // A Babel plugin's `a.js: Duplicate declaration "x"`, followed by an excerpt that marks the line with `>`
  /^(.+?\.\w+): [^]*?^> *(\d+) \|/m,
];

export interface Failure {
  title: string;
  /** The file and line, such as `routes/index.js:12`. */
  place: string | undefined;
  excerpt: { number: number; text: string; isErrorLine: boolean }[];
  /** The stack, without Node's frames and relmod's. */
  frames: string[];
  /** Shown in place of the details, to a client that may not see them. */
  note?: string;
}

export function describeFailure(error: unknown): Failure {
  const { name } = Object(error) as { name?: unknown };
  const lines = stackLines(error).map(stripVTControlCharacters);
  const frames = lines.filter(isAppFrame);
  // A syntax error has no frame in the broken file. Node puts its location on the stack's first line instead.
  const inStack = [lines[0] ?? '', ...frames].flatMap((line) => locationInStackLine(line) ?? []);
  const inProject = inStack.find(({ file }) => isTracked(file));
  const location =
    locationInJson(error) ?? locationInMessage(error) ?? inProject ?? locationOfRequire(error) ?? inStack[0];
  return {
    title: stripVTControlCharacters(`${typeof name === 'string' ? name : 'Error'}: ${messageOf(error)}`),
    place: location && `${displayPath(location.file)}:${location.line}`,
    excerpt: location ? excerptAt(location) : [],
    frames: frames.map((frame) => frame.trim()),
  };
}

function isAppFrame(line: string): boolean {
  return isFrame(line) && !/\bnode:/.test(line) && !isRelmodFile(locationInStackLine(line)?.file ?? '');
}

function locationInStackLine(line: string): SourceLocation | undefined {
  const location = parseLocation(line);
  return location && isAbsolute(location.file) ? location : undefined;
}

/** A compiler's stack only shows the compiler, but its message has the location. */
function locationInMessage(error: unknown): SourceLocation | undefined {
  const message = stripVTControlCharacters(messageOf(error));
  for (const pattern of COMPILER_MESSAGES) {
    const [, name, line] = pattern.exec(message) ?? [];
    if (name && kindOnDisk(resolve(name)) === 'file') return { file: resolve(name), line: Number(line) };
  }
  return undefined;
}

/** Node's message for invalid JSON names the file but no line, so this parses the file again to find the line. */
function locationInJson(error: unknown): SourceLocation | undefined {
  const file = error instanceof SyntaxError ? /^(.+?\.json): /.exec(error.message)?.[1] : undefined;
  try {
    if (file) readJson(file, 'RELMOD_BAD_JSON');
  } catch (jsonError) {
    // Only a syntax error has a line. The file may also be unreadable or too big.
    const { line } = jsonError as Partial<JsonError>;
    if (file && line) return { file, line };
  }
  return undefined;
}

/** The loaders' frames can fill the whole stack of a failed `require`, so this looks for the specifier in the source. */
function locationOfRequire(error: unknown): SourceLocation | undefined {
  const file = (Object(error) as { requireStack?: string[] }).requireStack?.[0];
  const specifier = /^Cannot find module '(.+)'/.exec(messageOf(error))?.[1];
  if (!file || !specifier) return undefined;
  const quoted = ["'", '"', '`'].map((quote) => quote + specifier + quote);
  const index = linesOf(file).findIndex((line) => quoted.some((text) => line.includes(text)));
  return index < 0 ? undefined : { file, line: index + 1 };
}

function linesOf(file: string): string[] {
  try {
    const source = decodeText(readFileSync(file));
    return source.replace(/\r?\n$/, '').split(/\r\n|[\n\r\u2028\u2029]/);
  } catch {
    return [];
  }
}

function excerptAt({ file, line }: SourceLocation): Failure['excerpt'] {
  const lines = linesOf(file);
  const first = Math.max(1, line - CONTEXT_LINES);
  return lines.slice(first - 1, line + CONTEXT_LINES).map((text, index) => ({
    number: first + index,
    text: text.length > MAX_LINE_LENGTH ? `${text.slice(0, MAX_LINE_LENGTH)}…` : text,
    isErrorLine: first + index === line,
  }));
}

/** Formats a failure as plain text. Control characters become spaces, so that it is safe to print to a terminal. */
export function failureText({ title, place, excerpt, frames, note }: Failure): string {
  const width = String(excerpt.at(-1)?.number).length;
  const source = excerpt.map(
    ({ number, text, isErrorLine }) => `${isErrorLine ? '>' : ' '} ${String(number).padStart(width)} | ${text}`,
  );
  const heading = place ? `${title}\nin ${place}` : title;
  const stack = frames.map((frame) => `    ${frame}`);
  const text = [heading, source.join('\n'), stack.join('\n'), note].filter(Boolean).join('\n\n');
  return `${text.replace(/[^\P{Cc}\n\t]/gu, ' ')}\n`;
}
