/** Reads the text of an error's stack trace. */
import { fileURLToPath } from 'node:url';

export interface SourceLocation {
  /** An absolute path, or V8's name for a script that has no file, such as `node:fs`. */
  file: string;
  line: number;
  column?: number;
}

/** Only on Windows can a file's URL have a host, which stands for a UNC path. */
const FILE_URL = process.platform === 'win32' ? 'file://' : 'file:///';

/** Turns the `file:` URL that V8 gives for an ES module into a path. Other names are returned unchanged. */
export function scriptFile(name: string): string {
  return name.startsWith(FILE_URL) ? fileURLToPath(name) : name;
}

export function stackLines(error: unknown): string[] {
  const { stack } = Object(error) as { stack?: unknown };
  return typeof stack === 'string' ? stack.split('\n') : [];
}

export const isFrame = (line: string): boolean => /^\s+at /.test(line);

/** Parses a frame, such as `    at f (/app/a.js:3:9)`, or the `/app/a.js:3` that Node puts above a syntax error. */
export function parseLocation(line: string): SourceLocation | undefined {
  const text = /^\s+at (?:async )?(?:.*? \((.*)\)|(.*))$/.exec(line)?.slice(1).find(Boolean) ?? line;
  const [, name, number, column] = /^(.+?):(\d+)(?::(\d+))?$/.exec(text) ?? [];
  if (name === undefined) return undefined;
  return { file: scriptFile(name), line: Number(number), ...(column && { column: Number(column) }) };
}

/** The file of each frame in an error's stack, innermost first. */
export function stackFiles(error: unknown): string[] {
  return stackLines(error).flatMap((line) => (isFrame(line) && parseLocation(line)?.file) || []);
}
