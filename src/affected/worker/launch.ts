/** The command's side of a worker: starts it, answers its questions, and stops it. */
import { log } from '../../common/messages';
import { withoutInspector } from '../../common/node-flags';
import type { Child } from '../../process/child';
import type { Exit } from '../../process/group';
import { Launcher } from '../../process/launcher';
import type { NodeCommand } from '../../process/protocol';
import type { Marks, Message, Mode, Report, Results, RunRequest, Suite, Usage } from './protocol';

/** The specs shorten both of the limits below with this. */
const TIME_SCALE = Number(process.env.RELMOD_TIME_SCALE) || 1;
/** A run that was asked to stop hangs if its current test or hook is still running this long after its own time limit. */
const GRACE_MS = 3000 * TIME_SCALE;
/** The limit while mocha has none: as specs load, with `--no-timeouts`, and in the workers of `--parallel`. */
const NO_TIMEOUT_MS = 20_000 * TIME_SCALE;

export interface RunListener {
  marksFor(file: string, code: string): Marks | null;
  onWrite(path: string): void;
}

export interface FinishedRun {
  exit: Exit;
  /** Missing if the process was killed, or was not recording. */
  report: { results: Results; usage: Usage } | undefined;
}

export class Worker {
  readonly child: Child<Report, Message>;
  /** `undefined` if the process ended before it could tell, in which case it has printed why. */
  readonly suite: Promise<Suite | undefined>;
  isStopping = false;
  private timeoutMs = 0;
  private killTimer: NodeJS.Timeout | undefined;

  constructor(child: Child<Report, Message>) {
    this.child = child;
    this.suite = new Promise((resolve) => {
      child.onReport((report) => report.type === 'suite' && resolve(report.suite));
      void child.exited.then(() => resolve(undefined));
    });
    child.start(null);
  }

  /** Call either this or `dismiss`, once `suite` is known. Resolves when the process has ended. */
  async run(request: RunRequest, listener?: RunListener): Promise<FinishedRun> {
    const { child } = this;
    let finished: FinishedRun['report'];
    child.onReport((report) => {
      if (report.type === 'compiled') child.answer(listener?.marksFor(report.file, report.code));
      else if (report.type === 'loading') child.answer(this.isStopping);
      else if (report.type === 'writing') listener?.onWrite(report.path);
      else if (report.type === 'finished') finished = report;
      else if (report.type === 'progress') this.onProgress(report.timeoutMs);
    });
    child.answer(request);
    const exit = await child.exited;
    clearTimeout(this.killTimer);
    return { exit, report: finished };
  }

  async dismiss(): Promise<void> {
    this.child.answer(null);
    await this.child.exited;
  }

  /** Lets the current test and its hooks finish. */
  stop(): void {
    if (this.isStopping) return;
    this.isStopping = true;
    this.child.send({ type: 'stop' });
    this.onProgress(this.timeoutMs);
  }

  kill(): void {
    this.child.signalGroup('SIGKILL');
  }

  private onProgress(timeoutMs: number): void {
    this.timeoutMs = timeoutMs;
    if (!this.isStopping) return;
    const limitMs = Math.min(timeoutMs > 0 ? timeoutMs + GRACE_MS : NO_TIMEOUT_MS, 2 ** 31 - 1);
    clearTimeout(this.killTimer);
    this.killTimer = setTimeout(() => {
      if (!this.child.isRunning) return;
      log(`killed the run, which had hung for ${Math.round(limitMs / 100) / 10} s. Its after hooks did not run`);
      this.kill();
    }, limitMs);
  }
}

/** A save leads to two runs in a row, of the nearest specs and of the rest, so each has a standby of its own. */
export type Turn = 'first' | 'second';

/** Provides a new worker for each run. */
export class Workers {
  private command: NodeCommand;
  private nodeFlags: string[] = [];
  private launchers: Record<Turn, Launcher<Report, Message>>;

  constructor(mode: Mode, mochaArgs: string[]) {
    this.command = {
      flags: withoutInspector(process.execArgv),
      entry: require.resolve('./main'),
      args: mochaArgs,
      env: process.env,
      cwd: process.cwd(),
      preload: [],
      stdin: mode === 'watch' ? 'ignore' : 'inherit',
      setup: { file: require.resolve('./setup'), data: mode },
    };
    this.launchers = this.newLaunchers(undefined);
  }

  /** The worker reads mocha's configuration at once, so the command can do other work before it calls `ready`. */
  async start(turn: Turn = 'first'): Promise<Worker> {
    return new Worker(await this.launchers[turn].take());
  }

  /** Only a worker can read mocha's configuration. If that asks for other Node flags, another worker takes its place. */
  async ready(worker: Worker): Promise<Worker> {
    const suite = await worker.suite;
    // A bad flag may be what ended the worker, and it may be gone from the configuration by the next time.
    const nodeFlags = suite?.nodeFlags ?? [];
    // A standby can load tsx ahead, but only if nothing of the project's has to run before it.
    const preload = suite?.setup[0] === 'tsx/cjs' ? ['tsx/cjs'] : [];
    const hasSameFlags = nodeFlags.join('\0') === this.nodeFlags.join('\0');
    if (hasSameFlags && preload.length === this.command.preload.length) return worker;
    this.nodeFlags = nodeFlags;
    this.command = { ...this.command, preload, flags: [...withoutInspector(process.execArgv), ...nodeFlags] };
    this.reset();
    if (hasSameFlags || !suite) return worker;
    await worker.dismiss();
    const replacement = await this.start();
    return (await replacement.suite) ? replacement : this.ready(replacement);
  }

  prepare(turn: Turn): void {
    this.launchers[turn].prepare();
  }

  /** Drops the standbys, which may have loaded a mocha that is no longer installed. */
  reset(): void {
    this.close();
    this.launchers = this.newLaunchers(this.launchers.first);
  }

  close(): void {
    for (const launcher of Object.values(this.launchers)) launcher.close();
  }

  private newLaunchers(earlier: Launcher<Report, Message> | undefined): Workers['launchers'] {
    const first = new Launcher(this.command, earlier);
    return { first, second: new Launcher(this.command, first) };
  }
}
