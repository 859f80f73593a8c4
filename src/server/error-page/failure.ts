/** Describes an error in the user's code: its message, its location and the source lines around it. */
import fs from 'node:fs';
import { basename, isAbsolute, resolve } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { messageOf } from '../../common/errors';
import { type JsonError, decodeText, readJson } from '../../common/json';
import { displayPath } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { withSourceLocation } from '../../loader/esm';
import { type SourceLocation, isFrame, parseLocation, stackLines } from '../../parse/stack';
import type { Failure } from '../protocol';

const { readFileSync } = fs;
const CONTEXT_LINES = 4;
const MAX_LINE_LENGTH = 240;
const COMPILER_MESSAGES = [
  // esbuild's `a.ts:1:25: …`, and TypeScript's `a.ts(1,25): …`
  /^(.+?\.[cm]?[jt]sx?)[:(](\d+)[:,](\d+)/m,
  // Babel's `a.js: Unexpected token (1:25)`
  /^(.+?\.\w+): .*\((\d+):(\d+)\):?$/m,
  // A Babel plugin's `a.js: Duplicate declaration "x"`, followed by an excerpt that marks the line with `>`
  /^(.+?\.\w+): [^]*?^> *(\d+) \|/m,
];

export function describeFailure(error: unknown): Failure {
  const { name } = Object(error) as { name?: unknown };
  const message = stripVTControlCharacters(messageOf(error));
  const lines = stackLines(withSourceLocation(error)).map(stripVTControlCharacters);
  const frames = lines.filter(isAppFrame);
  const inStack = [locationAboveStack(lines), ...frames.map(locationInStackLine)].filter((each) => each !== undefined);
  const inProject = inStack.find(({ file }) => isTracked(file));
  // The first that is found is the most exact. A place in a package is the last resort.
  const location =
    locationInJson(error) ?? locationInMessage(message) ?? inProject ?? locationOfRequire(error) ?? inStack[0];
  return {
    name: typeof name === 'string' ? name : 'Error',
    message,
    location,
    excerpt: location ? excerptAt(location) : [],
    frames: frames.map((frame) => frame.trim()),
  };
}

export const titleOf = ({ name, message }: Failure): string => `${name}: ${message}`;

/** The file and line, such as `routes/index.js:12`. */
export function placeOf({ location }: Failure): string | undefined {
  return location && `${displayPath(location.file)}:${location.line}`;
}

/** A syntax error has no frame in the broken file. Node puts `file:line` first, then the code, then a line of `^`. */
function locationAboveStack([first = '', , marks = '']: readonly string[]): SourceLocation | undefined {
  const location = locationInStackLine(first);
  return location && { ...location, column: marks.indexOf('^') + 1 || undefined };
}

function isAppFrame(line: string): boolean {
  return isFrame(line) && !/\bnode:/.test(line) && !isRelmodFile(locationInStackLine(line)?.file ?? '');
}

function locationInStackLine(line: string): SourceLocation | undefined {
  const location = parseLocation(line);
  return location && isAbsolute(location.file) ? location : undefined;
}

/** A compiler's stack only shows the compiler, but its message has the location. */
function locationInMessage(message: string): SourceLocation | undefined {
  // Only TypeScript counts columns from 1.
  const firstColumn = /\): error TS/.test(message) ? 1 : 0;
  for (const pattern of COMPILER_MESSAGES) {
    const [, name, line, column] = pattern.exec(message) ?? [];
    if (!name || kindOnDisk(resolve(name)) !== 'file') continue;
    return { file: resolve(name), line: Number(line), column: column ? Number(column) - firstColumn + 1 : undefined };
  }
  return undefined;
}

/** Node's message for invalid JSON names the file but no line, so this parses the file again to find the line. */
function locationInJson(error: unknown): SourceLocation | undefined {
  const file = error instanceof SyntaxError ? /^(.+?\.json): /.exec(error.message)?.[1] : undefined;
  if (!file) return undefined;
  try {
    readJson(file, 'RELMOD_BAD_JSON');
  } catch (jsonError) {
    // Only a syntax error has a line. The file may also be unreadable or too big.
    const { line } = jsonError as Partial<JsonError>;
    if (line) return { file, line };
  }
  return undefined;
}

/** The loaders' frames can fill the whole stack of a failed `require`, so this looks for the specifier in the source. */
function locationOfRequire(error: unknown): SourceLocation | undefined {
  const { specifier, from: file } = missingModuleIn(error) ?? {};
  if (!file || !specifier) return undefined;
  // For `import`, Node names the absolute path that it looked for.
  const ending = isAbsolute(specifier) ? `/${basename(specifier)}` : specifier;
  // The specifier is followed by its closing quote, or by a path inside the package.
  const endings = ["'", '"', '`', '/'].map((next) => ending + next);
  const index = linesOf(file).findIndex(
    (line) => /import|require|from/.test(line) && endings.some((text) => line.includes(text)),
  );
  return index < 0 ? undefined : { file, line: index + 1 };
}

/** The module that an error says was not found, and the file that asked for it. */
export function missingModuleIn(error: unknown): { specifier: string; from?: string; isImport: boolean } | undefined {
  const [, specifier, importer] = /^Cannot find \w+ '(.+?)'(?: imported from (.+))?/.exec(messageOf(error)) ?? [];
  const from = importer ?? (Object(error) as { requireStack?: string[] }).requireStack?.[0];
  return specifier ? { specifier, from, isImport: importer !== undefined } : undefined;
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
export function failureText(failure: Failure): string {
  const { excerpt, frames } = failure;
  const [title, place] = [titleOf(failure), placeOf(failure)];
  const width = String(excerpt.at(-1)?.number).length;
  const source = excerpt.map(
    ({ number, text, isErrorLine }) => `${isErrorLine ? '>' : ' '} ${String(number).padStart(width)} | ${text}`,
  );
  const heading = place ? `${title}\nin ${place}` : title;
  const stack = frames.map((frame) => `    ${frame}`);
  const text = [heading, source.join('\n'), stack.join('\n')].filter(Boolean).join('\n\n');
  return `${text.replace(/[^\P{Cc}\n\t]/gu, ' ')}\n`;
}
