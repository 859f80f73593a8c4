/** The command's standard input, in which the supervisor looks for `rs`. */
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { isRestartCommand } from '../protocol';
import type { Settings } from '../settings';

/** The app inherits a terminal or a file as its stdin. A pipe is relayed, if there is a word to look for. */
export function relaysInput({ restartWord }: Settings): boolean {
  return restartWord !== '' && process.stdin instanceof Socket && !process.stdin.isTTY;
}

export class Input {
  readonly isRead: boolean;
  private target: Writable | null = null;

  constructor(settings: Settings, restart: () => void) {
    this.isRead = relaysInput(settings) || (settings.restartWord !== '' && process.stdin.isTTY);
    if (!this.isRead) return;
    process.stdin.on('error', () => {}).on('end', () => this.target?.end());
    process.stdin.on('data', (chunk) => {
      if (isRestartCommand(chunk, settings)) restart();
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
