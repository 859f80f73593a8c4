/** A Node process that relmod has started, as its parent sees it. `channel.ts` is the other end. */
import type { SendHandle } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { ProcessGroup } from './group';
import { type Boot, COMMAND, type NodeCommand, REPORT_FD, SETUP, type Typed } from './protocol';

/** A process that the child started may keep our pipe open after the child has exited. */
const DRAIN_LIMIT_MS = 200;

/** `Report` is what the child says, and `Message` is what it is told. */
export class Child<Report extends Typed = Typed, Message extends Typed = Typed> extends ProcessGroup {
  private readonly pipe: Duplex | undefined;
  private readonly listeners: ((report: Report) => void)[] = [];

  constructor(
    { flags, entry, args, cwd, env, stdin, sharesTerminal, setup, preload }: NodeCommand,
    isStandby: boolean,
  ) {
    super(process.execPath, ['-r', require.resolve('./boot'), ...flags, '--', entry, ...args], {
      cwd,
      env: { ...env, [SETUP]: JSON.stringify({ setup, preload, isStandby } satisfies Boot) },
      stdio: [stdin, 'inherit', 'inherit', 'ipc', 'pipe'],
      detached: !sharesTerminal,
    });
    this.pipe = this.process.stdio?.[REPORT_FD] as Duplex | undefined;
    if (!this.pipe) return;
    const reports = createInterface(this.pipe);
    reports.on('error', () => {}).on('line', (line) => this.receive(line));
    const drained = new Promise((resolve) => this.pipe?.on('error', () => {}).once('close', resolve));
    // Listeners hear of the exit after the last report.
    this.exited = this.exited.then(async (exit) => {
      await Promise.race([drained, delay(DRAIN_LIMIT_MS, null, { ref: false })]);
      return exit;
    });
  }

  /** Every listener gets every report, so each must pass over the types that it does not know. */
  onReport(listener: (report: Report) => void): void {
    this.listeners.push(listener);
  }

  /** Lets the program run. `data` goes to the function that `setUp` returned. */
  start(data: unknown): void {
    this.answer(data);
  }

  /** The child is blocked in `ask` until it gets this. */
  answer(value: unknown): void {
    this.pipe?.write(`${JSON.stringify(value ?? null)}\n`);
  }

  /** The child gets a copy of the socket behind `handle`. A message to a child that has ended is dropped. */
  send(message: Message, handle?: unknown): void {
    if (this.process.connected) this.process.send({ cmd: COMMAND, ...message }, handle as SendHandle, () => {});
  }

  private receive(line: string): void {
    let report: Report;
    try {
      report = JSON.parse(line) as Report;
    } catch {
      return; // The process was killed in the middle of a report.
    }
    for (const listener of this.listeners) listener(report);
  }
}
