/** The command's standard input, in which the supervisor looks for `rs`. */
import { spawnSync } from 'node:child_process';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { POSIX } from '../../process/group';
import { isRestartWord, settings } from '../settings';

export class Stdin {
  /** The app inherits a terminal or a file as its stdin. A pipe is relayed, if there is a word to look for. */
  readonly isRelayed = settings.restartWord !== '' && process.stdin instanceof Socket && !process.stdin.isTTY;
  private readonly isRead = this.isRelayed || (settings.restartWord !== '' && process.stdin.isTTY);
  private target: Writable | null = null;
  private readonly terminalMode = POSIX && process.stdin.isTTY ? stty('-g') : '';
  private hasAppReadTerminal = false;

  constructor(restart: () => void) {
    if (!this.isRead) return;
    process.stdin.on('error', () => {}).on('end', () => this.target?.end());
    process.stdin.on('data', (chunk) => {
      if (isRestartWord(chunk)) restart();
      else if (this.target?.writable && !this.target.write(chunk)) process.stdin.pause();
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

  /** The app has begun to read the terminal, which only one process can. */
  leaveToApp(): void {
    this.hasAppReadTerminal = true;
    process.stdin.pause();
  }

  /**
   * Call while no app is running. At its exit, Node puts back the mode that the terminal had at its start. A standby starts
   * while the last app may have it in raw mode, in which Ctrl-C sends no signal.
   */
  resetTerminal(): void {
    if (this.hasAppReadTerminal && this.terminalMode) stty(this.terminalMode);
  }
}

function stty(argument: string): string {
  return String(spawnSync('stty', [argument], { stdio: ['inherit', 'pipe', 'ignore'] }).stdout ?? '').trim();
}
