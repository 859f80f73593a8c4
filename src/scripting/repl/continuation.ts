/**
 * Node runs a line as soon as it is a whole statement, which breaks pasted code whose next line starts with `.filter(…)`
 * or `else`. This looks ahead in the text that has already arrived.
 */
import type { REPLServer } from 'node:repl';
import type { Readable } from 'node:stream';

const CONTINUATION = /^(\.[\p{ID_Start}$_#]|[?:,]|&&|\|\||[+*] |(else|catch|finally)\b)/u;

/** Returns a function to call with each input. It tells whether a line that has arrived since continues that input. */
export function watchContinuations(server: REPLServer, stream: Readable): (input: string) => boolean {
  /** The lines that the REPL has not evaluated yet. The last one has not ended, and may be empty. */
  let upcoming = [''];
  stream.prependListener('data', (chunk: Buffer | string) => {
    const text = `${upcoming.pop()}${String(chunk)}`;
    upcoming = upcoming.concat(text.split(/\r\n?|\n/));
  });

  return (input) => {
    const last = input
      .slice(0, -1)
      .split(/[\r\n]/)
      .at(-1)
      ?.trim();
    const index = upcoming.slice(0, -1).findIndex((line) => line.trim() === last);
    // A line that was edited, or recalled from history, does not match the keys that were pressed.
    upcoming.splice(0, index < 0 ? 1 : index + 1);
    if (upcoming.length === 0) upcoming.push('');
    const next = upcoming.find((line) => !/^\s*(\/\/|$)/.test(line))?.trim() ?? '';
    const command = /^\.(\w+)(\s|$)/.exec(next)?.[1];
    return input.trim() !== '' && CONTINUATION.test(next) && !(command && server.commands[command]);
  };
}
