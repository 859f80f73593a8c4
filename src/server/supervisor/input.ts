/** The command's standard input, in which the supervisor looks for `rs`. */
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { isRestartWord, settings } from '../settings';

export class Input {
  /** The app inherits a terminal or a file as its stdin. A pipe is relayed, if there is a word to look for. */
  readonly isRelayed = settings.restartWord !== '' && process.stdin instanceof Socket && !process.stdin.isTTY;
  private readonly isRead = this.isRelayed || (settings.restartWord !== '' && process.stdin.isTTY);
  private target: Writable | null = null;

  constructor(restart: () => void) {
    if (!this.isRead) return;
    process.stdin.on('error', () => {}).on('end', () => this.target?.end());
    process.stdin.on('data', (chunk) => {
      if (isRestartWord(chunk)) restart();
      else if (this.target?.writable && !this.target.write(chunk)) this.pause();
    });
  }

  /** Reads the input again, and passes it to `target` if there is one. */
  connect(target: Writable | null): void {
    this.target = target;
    if (!this.isRead) return;
    target?.on('drain', () => process.stdin.resume());
    if (process.stdin.readableEnded) target?.end();
    process.stdin.resume();
  }

  pause(): void {
    process.stdin.pause();
  }
}
