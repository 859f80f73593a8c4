/** Starts, talks to and replaces the process that runs mocha. */
import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { withoutInspector } from '../common/node-flags';
import { POSIX, killGroup } from '../server/process-tree';
import type { Answer, Report, Request, RunRequest, RunResult, Suite } from './protocol';

/** A `background` worker is like one for `watch`, but prints nothing, and is killed with the processes that it starts. */
type Mode = 'once' | 'watch' | 'background';

export interface ExitStatus {
  code: number | null;
  signal: NodeJS.Signals | null;
}

export function exitCodeOf({ code, signal }: ExitStatus): number {
  return signal ? 128 + constants.signals[signal] : (code ?? 1);
}

/** A worker that takes longer than this to abort or exit is assumed to be stuck in the code under test. */
const GRACE_MS = 3000;

export class WorkerProcess {
  /** How the current process ended, or `undefined` while it is alive. */
  exitStatus: ExitStatus | undefined;
  exited!: Promise<ExitStatus>;
  /** Called with each path that the specs write, in watch mode. */
  onWrite: (path: string) => void = () => {};
  /** Called when a quiet run has loaded its specs. */
  onTesting: () => void = () => {};
  private readonly mode: Mode;
  private readonly mochaArgs: readonly string[];
  private child!: ChildProcess;
  private nodeFlags: readonly string[];
  private onAnswer: ((answer: Answer | undefined) => void) | undefined;
  private killTimer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(mode: Mode, mochaArgs: readonly string[], nodeFlags: readonly string[] = []) {
    this.nodeFlags = nodeFlags;
    this.mode = mode;
    this.mochaArgs = mochaArgs;
    this.start();
  }

  /**
   * Resolves to `undefined` if the worker died, in which case it has printed why. Only a worker can read mocha's
   * configuration, so if that asks for other Node flags, the worker is started again with them.
   */
  async describe(): Promise<Suite | undefined> {
    let answer = await this.ask({ type: 'describe' });
    if (answer?.type === 'suite' && answer.suite.nodeFlags.join('\0') !== this.nodeFlags.join('\0')) {
      await this.restart(answer.suite.nodeFlags);
      answer = await this.ask({ type: 'describe' });
    }
    return answer?.type === 'suite' ? answer.suite : undefined;
  }

  async run(request: Omit<RunRequest, 'type'>): Promise<RunResult | undefined> {
    const answer = await this.ask({ type: 'run', ...request });
    return answer?.type === 'result' ? answer.result : undefined;
  }

  runOnce(files: string[] | undefined, report?: Report): Promise<ExitStatus> {
    this.send({ type: 'once', files, report });
    return this.exited;
  }

  /** Ends the run after its current test. */
  abort(): void {
    // If the run has just finished, no answer would cancel the kill timer, and it would end the next run.
    if (!this.onAnswer) return;
    this.send({ type: 'abort' });
    this.killIfStuck();
  }

  async restart(nodeFlags: readonly string[] = this.nodeFlags): Promise<void> {
    await this.stop();
    this.child.removeAllListeners('message'); // A late answer must not be taken for the new process's.
    this.nodeFlags = nodeFlags;
    if (!this.isClosed) this.start();
  }

  /** Stops the worker, and prevents further restarts. */
  close(): Promise<void> {
    this.isClosed = true;
    return this.stop();
  }

  kill(signal: NodeJS.Signals): void {
    if (this.mode === 'background' && !this.exitStatus) killGroup(this.child, signal);
    else this.child.kill(signal);
  }

  private start(): void {
    const inherited = withoutInspector(process.execArgv);
    const argv = [...inherited, ...this.nodeFlags, require.resolve('./worker/main'), this.mode, ...this.mochaArgs];
    const stdin = this.mode === 'once' ? 'inherit' : 'ignore';
    const isBackground = this.mode === 'background';
    const output = isBackground ? 'ignore' : 'inherit';
    this.exitStatus = undefined;
    this.child = spawn(process.execPath, argv, {
      stdio: [stdin, output, output, 'ipc'],
      detached: isBackground && POSIX,
    });
    this.child.on('message', (answer: Answer) => {
      if (answer.type === 'wrote') this.onWrite(answer.path);
      else if (answer.type === 'testing') this.onTesting();
      else this.receive(answer);
    });
    this.exited = new Promise((resolve, reject) => {
      this.child.on('error', reject).on('exit', (code, signal) => {
        resolve((this.exitStatus = { code, signal }));
        this.receive(undefined);
      });
    });
  }

  /** Disconnects rather than kills, so that the worker's `exit` listeners run. */
  private async stop(): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    this.killIfStuck();
    await this.exited;
  }

  private killIfStuck(): void {
    if (!this.exitStatus) this.killTimer ??= setTimeout(() => this.kill('SIGKILL'), GRACE_MS);
  }

  private send(request: Request): void {
    this.child.send(request, () => {}); // The `exit` event reports a dead worker.
  }

  private async ask(request: Request): Promise<Answer | undefined> {
    if (this.exitStatus) return undefined;
    this.send(request);
    return new Promise((resolve) => (this.onAnswer = resolve));
  }

  private receive(answer: Answer | undefined): void {
    // A worker that was told to stop must still exit in time, even if it answers first.
    if (this.child.connected || this.exitStatus) {
      clearTimeout(this.killTimer);
      this.killTimer = undefined;
    }
    this.onAnswer?.(answer);
    this.onAnswer = undefined;
  }
}
