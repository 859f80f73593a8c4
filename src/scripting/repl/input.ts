/**
 * The text that the REPL reads. Node runs a line as soon as it is a whole statement, which breaks pasted code whose next
 * line starts with `.filter(…)`, `- tax` or `else`. So the REPL looks ahead in the text that has already arrived.
 */
import { ReadStream } from 'node:fs';
import type { REPLServer } from 'node:repl';
import type { Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { log } from '../../common/messages';

const SPACE_AND_COMMENTS = /^(?:\s|\/\/.*|\/\*[^]*?\*\/)*/;
/** An operator, other than `++` and `--`, or a keyword that cannot start a statement. */
const CONTINUES =
  /^(\.[\p{ID_Start}$_#]|[?:,&|^*%<>=]|!=|\+(?!\+)|-(?!-)|\/\s|(else|catch|finally|in|instanceof)(?![\w$]))/u;
/** In a file these continue a line too, but at the left margin they nearly always start a new input, such as `[a, b]`. */
const CONTINUES_IF_INDENTED = /^[([`/]/;
/** A line and its end. A last `\r` may be the first half of `\r\n`. */
const LINE = /^([^\r\n]*)(?:\r?\n|\r(?!$))/;
/** Node's exit code for an unsettled top-level await. */
const NEVER_FINISHED = 13;

/** The text that has arrived after the line that the REPL is evaluating. */
let ahead = '';

/** Whether the next line continues the one that `server` is evaluating. */
export function isContinued(server: REPLServer): boolean {
  const skipped = SPACE_AND_COMMENTS.exec(ahead)?.[0] ?? '';
  const code = ahead.slice(skipped.length);
  if (code.startsWith('/*')) return false; // The rest of the comment has not arrived.
  const command = /^\.(\w+)(\s|$)/.exec(code)?.[1];
  if (command !== undefined && server.commands[command]) return false;
  return CONTINUES.test(code) || (CONTINUES_IF_INDENTED.test(code) && /[ \t]$/.test(skipped));
}

/** Keeps `ahead` up to date for a REPL that reads the standard input itself: adds each chunk, and drops each line. */
export function watchPastedText(server: REPLServer): void {
  const { displayPrompt } = server;
  let isEvaluating = false;
  process.stdin.prependListener('data', (chunk: Buffer | string) => {
    // Text stays unread only while the REPL waits for an `await`. At a prompt, what is left was keys such as arrows.
    if (!isEvaluating) ahead = '';
    ahead += String(chunk);
  });
  server.prependListener('line', () => {
    ahead = ahead.replace(/^[^\r\n]*(\r\n?|\n)?/, '');
    isEvaluating = !server.editorMode;
  });
  server.displayPrompt = (...args) => {
    isEvaluating = false;
    displayPrompt.apply(server, args);
  };
}

/**
 * Gives piped input to `server` one line at a time, as it would otherwise run the next line before an `await` finished.
 * Resolves after the last line, and sets the exit code if some of the input could not run.
 */
export async function feedPipedLines(server: REPLServer, input: Writable): Promise<void> {
  let lineNumber = 0;
  let statementStart = 0;
  // The prompt for piped input is empty, so any other prompt means that a statement is unfinished.
  const isInStatement = (): boolean => server.getPrompt() !== '';
  const reportStuck = (): void => {
    log(`line ${lineNumber} waits for something that can never happen, so the rest of the input did not run.`);
    process.exitCode = NEVER_FINISHED;
  };
  process.once('beforeExit', reportStuck);
  for await (const line of pipedLines()) {
    lineNumber++;
    if (!isInStatement()) statementStart = lineNumber;
    await new Promise<void>((resolve) => {
      // The REPL asks for its prompt when it is ready for the next line.
      server.prompt = () => resolve();
      input.write(`${line}\n`);
    });
  }
  process.off('beforeExit', reportStuck);
  if (!isInStatement()) return;
  const problem = `the input ended inside the statement that starts on line ${statementStart}`;
  log(`${problem}, so it did not run. Look for a missing bracket or quote.`);
  process.exitCode = 1;
}

async function* pipedLines(): AsyncGenerator<string> {
  // A file is read whole, so that the look ahead does not stop at the end of a chunk.
  const chunks = process.stdin instanceof ReadStream ? [await text(process.stdin)] : process.stdin.setEncoding('utf8');
  for await (const chunk of chunks) {
    ahead += chunk;
    for (let match = LINE.exec(ahead); match; match = LINE.exec(ahead)) {
      ahead = ahead.slice(match[0].length);
      yield match[1] ?? '';
    }
  }
  const last = ahead.replace(/\r$/, '');
  ahead = '';
  if (last !== '') yield last;
}
