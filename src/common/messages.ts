import { relative } from 'node:path';
import { debuglog } from 'node:util';
import { isInside } from './paths';

/** Prints one line on stderr. Control characters are replaced, as file names and error messages may contain them. */
export function log(text: string): void {
  process.stderr.write(`relmod: ${text.replace(/\p{Cc}+/gu, ' ')}\n`);
}

const debug = debuglog('relmod');

/**
 * Prints a line under `NODE_DEBUG=relmod`, and is `undefined` otherwise. Call it as `trace?.(…)`, so that the
 * arguments are not even computed when tracing is off.
 */
export const trace = debug.enabled ? (line: string): void => debug('%s', line) : undefined;

/** Formats a path for messages: relative to the working directory if it is inside, and absolute otherwise. */
export function displayPath(file: string): string {
  try {
    return isInside(process.cwd(), file) ? relative(process.cwd(), file) || '.' : file;
  } catch {
    return file; // The working directory has been deleted.
  }
}

/** `a.js, b.js, c.js and 4 more` */
export function formatFileList(files: readonly string[]): string {
  const names = files.slice(0, 3).map(displayPath).join(', ');
  return files.length > 3 ? `${names} and ${files.length - 3} more` : names;
}

/** `1 module`, `2 modules` */
export function pluralize(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Clears the screen and what has scrolled off it. Output that goes to a file or a pipe is left as it is. */
export function clearScreen(): void {
  [process.stderr, process.stdout].find((stream) => stream.isTTY)?.write('\x1b[2J\x1b[3J\x1b[H');
}
