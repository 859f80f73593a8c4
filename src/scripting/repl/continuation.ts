/**
 * Node runs a line as soon as it is a whole statement, which breaks pasted code whose next line starts with `.filter(…)`,
 * `- tax` or `else`. So the REPL looks ahead in the text that has already arrived.
 */
import type { REPLServer } from 'node:repl';

/** Returns the text that has arrived after the line that the REPL is evaluating. */
export type TextAhead = () => string;

const SPACE_AND_COMMENTS = /^(?:\s|\/\/.*|\/\*[^]*?\*\/)*/;
/** An operator, other than `++` and `--`, or a keyword that cannot start a statement. */
const CONTINUES =
  /^(\.[\p{ID_Start}$_#]|[?:,&|^*%<>=]|!=|\+(?!\+)|-(?!-)|\/\s|(else|catch|finally|in|instanceof)(?![\w$]))/u;
/** In a file these continue a line too, but at the left margin they nearly always start a new input, such as `[a, b]`. */
const CONTINUES_IF_INDENTED = /^[([`/]/;

/** Whether `ahead` continues the line before it. `commands` are the REPL's own, such as `.exit`. */
export function continuesLine(ahead: string, commands: REPLServer['commands']): boolean {
  const skipped = SPACE_AND_COMMENTS.exec(ahead)?.[0] ?? '';
  const code = ahead.slice(skipped.length);
  if (code.startsWith('/*')) return false; // The rest of the comment has not arrived.
  const command = /^\.(\w+)(\s|$)/.exec(code)?.[1];
  if (command !== undefined && commands[command]) return false;
  return CONTINUES.test(code) || (CONTINUES_IF_INDENTED.test(code) && /[ \t]$/.test(skipped));
}

/**
 * Follows the text that `server` reads from the standard input. The REPL takes all of a paste at once, unless it is
 * waiting for an `await`. So if it is not waiting when text arrives, nothing is left of the earlier text.
 */
export function watchPastedText(server: REPLServer, isWaiting: () => boolean): TextAhead {
  let ahead = '';
  process.stdin.prependListener('data', (chunk: Buffer | string) => {
    ahead = (isWaiting() ? ahead : '') + String(chunk);
  });
  server.prependListener('line', () => {
    ahead = ahead.replace(/^[^\r\n]*(\r\n?|\n)?/, '');
  });
  return () => ahead;
}
