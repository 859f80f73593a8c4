/** The command's hold on one worker process. */
import { type ChildProcess, spawn } from 'node:child_process';
import { join } from 'node:path';
import type { Answer, Request, Result, Suite } from './protocol';

export interface Ending {
  code: number | null;
  signal: NodeJS.Signals | null;
}

/** How long a worker has to do as it is asked. After that it is taken to be stuck in the code under test. */
const GRACE_MS = 3000;

export class Remote {
  readonly nodeFlags: readonly string[];
  readonly ended: Promise<Ending>;
  ending: Ending | undefined = undefined;
  private readonly child: ChildProcess;
  private waiting: ((answer: Answer | undefined) => void) | undefined = undefined;
  private deadline: NodeJS.Timeout | undefined = undefined;

  constructor(
    mode: 'once' | 'watch',
    args: readonly string[],
    nodeFlags: readonly string[],
    onWrite?: (path: string) => void,
  ) {
    this.nodeFlags = nodeFlags;
    // A second debugger could not have the same port.
    const inherited = process.execArgv.filter((flag) => !flag.startsWith('--inspect'));
    const argv = [...inherited, ...nodeFlags, require.resolve('./worker/main'), mode, ...args];
    this.child = spawn(process.execPath, argv, {
      stdio: [mode === 'once' ? 'inherit' : 'ignore', 'inherit', 'inherit', 'ipc'],
    });
    this.child.on('message', (answer: Answer) =>
      answer.type === 'wrote' ? onWrite?.(answer.path) : this.settle(answer),
    );
    this.ended = new Promise((resolve, reject) => {
      this.child.on('error', reject).on('exit', (code, signal) => {
        resolve((this.ending = { code, signal }));
        this.settle(undefined);
      });
    });
  }

  /** `undefined` if the worker has died; it has then said why. */
  async describe(): Promise<Suite | undefined> {
    const answer = await this.ask({ type: 'describe' });
    return answer?.type === 'suite' ? answer.suite : undefined;
  }

  async run(files: string[]): Promise<Result | undefined> {
    const answer = await this.ask({ type: 'run', files });
    return answer?.type === 'result' ? answer.result : undefined;
  }

  runOnce(files: string[] | undefined): Promise<Ending> {
    this.tell({ type: 'once', files });
    return this.ended;
  }

  /** Ends the run after its current test. */
  abort(): void {
    this.tell({ type: 'abort' });
    this.killIfStuck();
  }

  /** Lets it exit by itself, so that its `exit` listeners run. */
  async stop(): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    this.killIfStuck();
    await this.ended;
  }

  kill(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  private killIfStuck(): void {
    if (!this.ending) this.deadline ??= setTimeout(() => this.kill('SIGKILL'), GRACE_MS);
  }

  private tell(request: Request): void {
    this.child.send(request, () => {}); // If it has died, `exit` says so.
  }

  private ask(request: Request): Promise<Answer | undefined> {
    if (this.ending) return Promise.resolve(undefined);
    this.tell(request);
    return new Promise((resolve) => (this.waiting = resolve));
  }

  private settle(answer: Answer | undefined): void {
    if (this.child.connected || this.ending) {
      clearTimeout(this.deadline);
      this.deadline = undefined;
    }
    this.waiting?.(answer);
    this.waiting = undefined;
  }
}

/** A worker and its suite. Only a worker can read the configuration, so one that needs flags for Node takes a second start. */
export async function described(
  first: Remote,
  restart: (nodeFlags: readonly string[]) => Remote,
): Promise<{ remote: Remote; suite: Suite | undefined }> {
  const suite = await first.describe();
  if (!suite || suite.nodeFlags.join('\0') === first.nodeFlags.join('\0')) return { remote: first, suite };
  await first.stop();
  const remote = restart(suite.nodeFlags);
  return { remote, suite: await remote.describe() };
}
