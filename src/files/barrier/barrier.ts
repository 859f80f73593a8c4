/**
 * Detects changes on Linux without a stat of every file. A worker thread watches the tracked folders with inotify. Each
 * check writes to a marker file and waits until the worker sees that write. Events arrive in order, so by then the
 * worker has seen every earlier write too, and only the files that it reports need a stat.
 */
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { MessageChannel, type MessagePort, Worker, receiveMessageOnPort } from 'node:worker_threads';
import { fileStamp, folderStamp } from '../stamp';
import { Cell, type Report, type Setup } from './protocol';

const { close, closeSync, openSync, readFileSync, unlinkSync, writeSync } = fs;
const ANSWER_TIMEOUT_MS = 500;
/** The worker usually answers faster than a sleeping thread can wake, so poll this many times before sleeping. */
const SPINS = 4000;
/** The worker needs about ten, and the program must still be able to open files afterwards. */
const SPARE_DESCRIPTORS = 32;
const BYTE = Buffer.alloc(1);

export class Barrier {
  /** True once the worker has failed or timed out. A broken barrier covers nothing. */
  broken = false;
  private readonly cells = new Int32Array(new SharedArrayBuffer(8));
  /** For each folder that the worker was asked to watch, whether it does. */
  private readonly folders = new Map<string, boolean>();
  /** Bind-mounted files (`docker -v`) are written through another folder, so their events would be missed. */
  private readonly mounts = mountPoints();
  private readonly marker: number;
  private readonly port: MessagePort;
  private readonly worker: Worker;
  /** How many of the worker's answers have been taken. */
  private answers = 0;

  /** Throws if the system has no `/proc` or temporary folder, does not allow workers, or is short of descriptors. */
  constructor() {
    assertSpareDescriptors();
    // The marker is unlinked at once and used through its descriptor, so even a crash leaves no file behind.
    const name = join(tmpdir(), `relmod-${randomUUID()}`);
    this.marker = openSync(name, 'wx', 0o600);
    unlinkSync(name);
    const { port1, port2 } = new MessageChannel();
    const workerData: Setup = { cells: this.cells, port: port2, marker: `/proc/self/fd/${this.marker}` };
    this.port = port1;
    // With no flags and no environment, the user's preloads do not run again in the worker.
    const isolated = { execArgv: [], env: {}, stdout: true, stderr: true };
    this.worker = new Worker(join(__dirname, 'worker.js'), { ...isolated, workerData, transferList: [port2] });
    this.worker.on('error', () => this.stop()).unref();
  }

  /** Whether the worker is ready, after waiting up to `ms` for it. */
  isReady(ms: number): boolean {
    if (this.answers === 0) {
      Atomics.wait(this.cells, Cell.answers, 0, ms);
      if (Atomics.load(this.cells, Cell.answers) === 0) return false;
      if (!this.awaitAnswer()) this.stop();
    }
    return !this.broken;
  }

  /** Marks as dirty every stamp that may have changed since the last call. */
  sync(): void {
    try {
      writeSync(this.marker, BYTE, 0, 1, 0);
    } catch {
      return this.stop();
    }
    if (this.awaitAnswer()) this.apply(receiveMessageOnPort(this.port)?.message as Report);
  }

  /** Whether every change to `path` will be reported from now on. Has the worker watch its folder. */
  covers(path: string, isFolder: boolean): boolean {
    if (this.broken || (!isFolder && this.mounts.has(path))) return false;
    const dir = isFolder ? path : dirname(path);
    let covered = this.folders.get(dir);
    if (covered === undefined) {
      this.port.postMessage(dir);
      this.folders.set(dir, (covered = this.awaitAnswer()));
    }
    return covered;
  }

  private apply({ touched, startsOver }: Report): void {
    if (startsOver) return this.startOver();
    for (const path of touched) {
      fileStamp.all.get(path)?.markDirty();
      folderStamp.all.get(path)?.markDirty();
      folderStamp.all.get(dirname(path))?.markDirty();
    }
  }

  /** Has the next check stat every file, and ask for its folder to be watched again. */
  private startOver(): void {
    this.folders.clear();
    for (const stamps of [fileStamp, folderStamp]) for (const stamp of stamps.all.values()) stamp.markDirty();
  }

  /** Blocks until the worker's next answer, and returns it. Stops the barrier if none comes. */
  private awaitAnswer(): boolean {
    const { cells } = this;
    const before = this.answers++;
    for (let spin = 0; spin < SPINS && Atomics.load(cells, Cell.answers) === before; spin++);
    // A late `notify` for the last answer can wake us before this one has come.
    while (Atomics.load(cells, Cell.answers) === before) {
      if (Atomics.wait(cells, Cell.answers, before, ANSWER_TIMEOUT_MS) !== 'timed-out') continue;
      this.stop();
      return false;
    }
    return Atomics.load(cells, Cell.result) === 1;
  }

  private stop(): void {
    if (this.broken) return;
    this.broken = true;
    this.startOver();
    this.port.close();
    void this.worker.terminate();
    close(this.marker, () => {}); // Other code may have closed it already.
  }
}

/** A worker that cannot open its files fails with an event, which we cannot receive while we wait for it to start. */
function assertSpareDescriptors(): void {
  const opened: number[] = [];
  try {
    while (opened.length < SPARE_DESCRIPTORS) opened.push(openSync('/dev/null', 'r'));
  } finally {
    for (const descriptor of opened) closeSync(descriptor);
  }
}

/** The fifth field of each line in `mountinfo`, where a space is written as `\040`. */
function mountPoints(): Set<string> {
  const unescape = (text: string): string =>
    text.replace(/\\(\d{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  const lines = readFileSync('/proc/self/mountinfo', 'utf8').split('\n');
  return new Set(lines.map((line) => unescape(line.split(' ')[4] ?? '')));
}
