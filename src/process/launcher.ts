/** Provides a new Node process for each run of one command. */
import { Child } from './child';
import type { NodeCommand, Typed } from './protocol';

export class Launcher<Report extends Typed, Message extends Typed> {
  private readonly command: NodeCommand;

  constructor(command: NodeCommand) {
    this.command = command;
  }

  /** The current process is idle, so the next one can be prepared. */
  prepare(): void {}

  /** A save has arrived, so `take` will follow soon. */
  expect(): void {}

  /** Call this after the last process has exited. The new one runs nothing until its `start` is called. */
  take(): Promise<Child<Report, Message>> {
    return Promise.resolve(new Child(this.command));
  }

  close(): void {}
}
