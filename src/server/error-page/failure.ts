/** What to tell of an error in the user's code: its words, its place and the lines around it. */
import fs from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { codeOf, messageOf } from '../../common/errors';
import { decodeText, readJson } from '../../common/json';
import { displayPath } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { type SourceLocation, isFrame, parseLocation, stackLines } from '../../parse/stack';

const { readFileSync } = fs;
const CONTEXT_LINES = 4;
const LINE_LENGTH = 240;

export interface Failure {
  title: string;
  /** `routes/index.js:12` */
  place: string | undefined;
  excerpt: { number: number; text: string; faulty: boolean }[];
  /** The stack, less Node's own frames and ours. */
  frames: string[];
}

export function describeFailure(error: unknown): Failure {
  const { name } = Object(error) as { name?: unknown };
  const lines = stackLines(error).map(stripVTControlCharacters);
  const frames = lines.filter(
    (line) => isFrame(line) && !/\bnode:/.test(line) && !isRelmodFile(placeIn(line)?.file ?? ''),
  );
  // Node puts the place of a syntax error on the first line, as no frame is in that file.
  const places = [lines[0] ?? '', ...frames].flatMap((line) => placeIn(line) ?? []);
  const place = placeInJson(error) ?? placeInMessage(error) ?? places.find(({ file }) => isTracked(file)) ?? places[0];
  return {
    title: stripVTControlCharacters(`${typeof name === 'string' ? name : 'Error'}: ${messageOf(error)}`),
    place: place && `${displayPath(place.file)}:${place.line}`,
    excerpt: place ? excerptAt(place) : [],
    frames: frames.map((frame) => frame.trim()),
  };
}

function placeIn(line: string): SourceLocation | undefined {
  const location = parseLocation(line);
  return location && isAbsolute(location.file) ? location : undefined;
}

/** A compiler throws from its own code, and names the place in its message: `a.ts:1:25: …` or `a.ts(1,25): …`. */
function placeInMessage(error: unknown): SourceLocation | undefined {
  const [, name, line] = /^(.+?\.[cm]?[jt]sx?)[:(](\d+)[:,]\d+/m.exec(stripVTControlCharacters(messageOf(error))) ?? [];
  return name && kindOnDisk(resolve(name)) === 'file' ? { file: resolve(name), line: Number(line) } : undefined;
}

/** Node's message for bad JSON names the file and no line. */
function placeInJson(error: unknown): SourceLocation | undefined {
  const file = error instanceof SyntaxError ? /^(.+?\.json): /.exec(error.message)?.[1] : undefined;
  try {
    if (file) readJson(file, 'RELMOD_BAD_JSON');
  } catch (fault) {
    const line =
      codeOf(fault) === 'RELMOD_BAD_JSON' ? /:(\d+):\d+ is not valid/.exec(messageOf(fault))?.[1] : undefined;
    if (file && line) return { file, line: Number(line) };
  }
  return undefined;
}

function excerptAt({ file, line }: SourceLocation): Failure['excerpt'] {
  let lines: string[];
  try {
    lines = decodeText(readFileSync(file))
      .replace(/\r?\n$/, '')
      .split(/\r\n|[\n\r\u2028\u2029]/);
  } catch {
    return [];
  }
  const first = Math.max(1, line - CONTEXT_LINES);
  return lines.slice(first - 1, line + CONTEXT_LINES).map((text, index) => ({
    number: first + index,
    text: text.length > LINE_LENGTH ? `${text.slice(0, LINE_LENGTH)}…` : text,
    faulty: first + index === line,
  }));
}

export function failureText({ title, place, excerpt, frames }: Failure): string {
  const width = String(excerpt.at(-1)?.number).length;
  const source = excerpt.map(
    ({ number, text, faulty }) => `${faulty ? '>' : ' '} ${String(number).padStart(width)} | ${text}`,
  );
  const parts = [[title, ...(place ? [`in ${place}`] : [])], source, frames.map((frame) => `    ${frame}`)];
  const text = parts
    .filter((part) => part.length > 0)
    .map((part) => part.join('\n'))
    .join('\n\n');
  return `${text.replace(/[^\P{Cc}\n\t]/gu, ' ')}\n`;
}
