import { isAbsolute, relative, sep } from 'node:path';

/** One line on stderr. Control characters in users' names and messages must not reach the terminal. */
export function log(text: string): void {
  process.stderr.write(`relmod: ${text.replace(/\p{Cc}+/gu, ' ')}\n`);
}

/** A file as a person would name it: from the working directory, if it is inside. */
export function displayPath(file: string): string {
  let short: string;
  try {
    short = relative(process.cwd(), file);
  } catch {
    return file; // The working directory has been deleted.
  }
  return short.split(sep)[0] === '..' || isAbsolute(short) ? file : short || '.';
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
