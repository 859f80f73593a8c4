/** A child process's connection to its parent. `child.ts` is the other end. */
import fs from 'node:fs';
import { codeOf } from '../common/errors';
import { COMMAND, REPORT_FD, type Typed } from './protocol';

// The program may replace these later.
const { readSync, writeSync } = fs;
const { parse, stringify } = JSON;

export interface Channel<Report extends Typed = Typed, Message extends Typed = Typed> {
  /** Blocks until the report is written, so the parent gets it even if this process then loops or is killed. */
  report(report: Report): void;
  /** Reports, and blocks until the parent calls `answer`. */
  ask<Answer>(report: Report): Answer;
  on<Type extends Message['type']>(
    type: Type,
    listener: (message: Extract<Message, { type: Type }>, handle: unknown) => void,
  ): void;
  /** By default, waiting for a message does not keep the process alive. */
  keepAlive(isWanted: boolean): void;
}

/**
 * A setup file's export. It runs as the process starts, which for a standby is long before the program, and nobody hears
 * its reports yet. The function that it returns runs just before the program, with the `data` given to `Child.start`.
 * `readAhead` lists the project's files that a standby's preloads have read in between.
 */
export type SetUp<Data, StartData, Report extends Typed, Message extends Typed> = (
  data: Data,
  channel: Channel<Report, Message>,
) => (data: StartData, readAhead: string[]) => void;

export function openChannel<Report extends Typed, Message extends Typed>(): Channel<Report, Message> {
  const control = process.channel;
  hideChannel();
  const listeners: [string, (message: never, handle: unknown) => void][] = [];
  process.on('internalMessage', (message: Typed & { cmd: string }, handle: unknown) => {
    if (message.cmd !== COMMAND) return;
    for (const [type, listener] of listeners) if (type === message.type) listener(message as never, handle);
  });
  return {
    report: writeReport,
    ask: <Answer>(report: Typed): Answer => {
      writeReport(report);
      return readAnswer() as Answer;
    },
    on: (type, listener) => void listeners.push([type, listener]),
    keepAlive: (isWanted) => void (isWanted ? control?.ref() : control?.unref()),
  };
}

/** Under plain `node` there is no channel, and some programs act differently when they find one. */
function hideChannel(): void {
  for (const name of ['send', 'connected', 'disconnect']) Reflect.deleteProperty(process, name);
  // Node would close the channel when it finds `connected` unset.
  Reflect.set(process, '_disconnect', () => {});
  // A listener for `message` would keep the process alive.
  process.channel?.unref();
}

function writeReport(report: Typed): void {
  const bytes = Buffer.from(`${stringify(report)}\n`);
  for (let written = 0; written < bytes.length;) {
    try {
      written += writeSync(REPORT_FD, bytes, written);
    } catch (error) {
      // Any other error means that the parent is gone.
      if (codeOf(error) !== 'EAGAIN') return;
    }
  }
}

/** No answer can come. Unlike `process.exit`, this runs no listener, which might ask again. */
const endWithoutParent = (): void => void process.kill(process.pid, 'SIGKILL');

/** The parent writes one line for each question, so nothing follows the end of the line. */
function readAnswer(): unknown {
  const chunks: Buffer[] = [];
  while (chunks.at(-1)?.at(-1) !== 0x0a) {
    const chunk = Buffer.allocUnsafe(65_536);
    try {
      const length = readSync(REPORT_FD, chunk);
      if (length === 0) endWithoutParent();
      chunks.push(chunk.subarray(0, length));
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN' && codeOf(error) !== 'EINTR') endWithoutParent();
    }
  }
  return parse(Buffer.concat(chunks).toString());
}
