/** Feeds piped input to the REPL one line at a time. Otherwise it would run the next line before an `await` finished. */
import type { REPLServer } from 'node:repl';
import { PassThrough } from 'node:stream';
import { log } from '../../common/messages';
import type { LineSource } from './evaluate';

/** A last `\r` may be the first half of `\r\n`. */
const LINE = /^([^\r\n]*)(?:\r?\n|\r(?!$))/;
/** Node's exit code for an unsettled top-level await. */
const NEVER_FINISHED = 13;

export class PipedInput implements LineSource {
  /** The stream for the REPL to read. */
  readonly stream = new PassThrough();
  private unread = '';
  private lineNumber = 0;
  /** The first line of the statement that the REPL is still reading, if there is one. */
  private unfinishedFrom: number | undefined = undefined;

  readonly textAhead = (): string => this.unread;

  onUnfinished(): void {
    this.unfinishedFrom ??= this.lineNumber;
  }

  /** Resolves once `server` has run the last line. Sets the exit code if some of the input could not run. */
  async feed(server: REPLServer): Promise<void> {
    let onReady = (): void => {};
    // The REPL shows its prompt when it is ready for the next line.
    server.displayPrompt = () => onReady();
    // It clears its buffer after each whole statement, after an error, and for `.break`.
    const { clearBufferedCommand } = server;
    server.clearBufferedCommand = () => {
      this.unfinishedFrom = undefined;
      clearBufferedCommand.call(server);
    };

    process.once('beforeExit', this.reportStuck);
    for await (const line of this.lines()) {
      this.lineNumber++;
      await new Promise<void>((resolve) => {
        onReady = resolve;
        this.stream.write(`${line}\n`);
      });
    }
    process.off('beforeExit', this.reportStuck);
    if (this.unfinishedFrom === undefined) return;
    const problem = `the input ended inside the statement that starts on line ${this.unfinishedFrom}`;
    log(`${problem}, so it did not run. Look for a missing bracket or quote.`);
    process.exitCode = 1;
  }

  private readonly reportStuck = (): void => {
    log(`line ${this.lineNumber} waits for something that can never happen, so the rest of the input did not run.`);
    process.exitCode = NEVER_FINISHED;
  };

  private async *lines(): AsyncGenerator<string> {
    for await (const chunk of process.stdin.setEncoding('utf8')) {
      this.unread += chunk;
      for (let match; (match = LINE.exec(this.unread));) {
        this.unread = this.unread.slice(match[0].length);
        yield match[1] ?? '';
      }
    }
    const last = this.unread.replace(/\r$/, '');
    this.unread = '';
    if (last !== '') yield last;
  }
}
