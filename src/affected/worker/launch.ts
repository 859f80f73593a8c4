/** The command's side of a worker: starts it, answers its questions, and stops it. */
import { isDeepStrictEqual } from 'node:util';
import { log } from '../../common/messages';
import { withoutInspector } from '../../common/node-flags';
import { timeLimits } from '../../common/time';
import type { Child } from '../../process/child';
import type { Exit } from '../../process/group';
import { Launcher } from '../../process/launcher';
import type { NodeCommand } from '../../process/protocol';
import { STOP_SIGNALS } from '../../process/signals';
import type { Marks } from './marks';
import type { Message, Mode, Report, Results, RunRequest, Suite, Usage } from './protocol';

/** After these, a run that was asked to stop is taken to hang. */
const limits = timeLimits({
  /** Counts from the end of the time limit of the current test or hook. */
  overdueTest: 3000,
  /** For when mocha has no limit: as specs load, with `--no-timeouts`, and in the workers of `--parallel`. */
  untimedTest: 20_000,
});

export interface RunResult extends Results {
  exit: Exit;
  /** Missing if the process was killed, or was not recording. */
  usage?: Usage;
}

export class Worker {
  readonly child: Child<Report, Message>;
  /** `undefined` if the process ended before it could tell, in which case it has printed why. */
  readonly suite: Promise<Suite | undefined>;
  /** The paths that the run has written so far. */
  readonly written = new Set<string>();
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
  async run(request: RunRequest, marksFor?: (file: string, code: string) => Marks | undefined): Promise<RunResult> {
    const { child } = this;
    let results: Omit<RunResult, 'exit'> = { ending: 'early', outcomes: {}, failedTests: [], withRootHooks: [] };
    child.onReport((report) => {
      if (report.type === 'compiled') child.answer(marksFor?.(report.file, report.code));
      else if (report.type === 'loading') child.answer(this.isStopping);
      else if (report.type === 'writing') this.written.add(report.path);
      else if (report.type === 'finished') results = { ...report.results, usage: report.usage };
      else if (report.type === 'progress') this.onProgress(report.timeoutMs);
    });
    child.answer(request);
    const exit = await child.exited;
    clearTimeout(this.killTimer);

    // Something failed outside the tests, such as a root hook, a `--require`d file, or a timer after the last test.
    const wasStopped = this.isStopping || exit.status === 130 || STOP_SIGNALS.some((signal) => signal === exit.signal);
    if (exit.status !== 0 && !wasStopped && !Object.values(results.outcomes).includes('failed')) {
      for (const file of request.files ?? []) results.outcomes[file] = 'failed';
    }
    return { ...results, exit };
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

  private onProgress(timeoutMs: number): void {
    this.timeoutMs = timeoutMs;
    if (!this.isStopping) return;
    const limitMs = Math.min(timeoutMs > 0 ? timeoutMs + limits.overdueTest : limits.untimedTest, 2 ** 31 - 1);
    clearTimeout(this.killTimer);
    this.killTimer = setTimeout(() => {
      if (!this.child.isRunning) return;
      log(`killed the run, which had hung for ${Math.round(limitMs / 100) / 10} s. Its after hooks did not run`);
      this.child.signalGroup('SIGKILL');
    }, limitMs);
  }
}

/**
 * A save leads to two runs in a row, of the nearest specs and of the rest. Each has a standby of its own, because
 * preparing one that loads a compiler takes about as long as the nearest specs do.
 */
type Turn = 'first' | 'second';

/** Provides a new worker for each run. */
export class Workers {
  current: Worker | undefined;
  launchers!: Record<Turn, Launcher<Report, Message>>;
  private readonly mode: Mode;
  private readonly args: string[];
  /** What mocha's configuration last asked for. */
  private wanted = { nodeFlags: [] as string[], preload: [] as string[] };

  constructor(mode: Mode, mochaArgs: string[]) {
    this.mode = mode;
    this.args = mochaArgs;
    this.reset();
  }

  /** Resolves when the worker has read mocha's configuration. If that asks for other Node flags, it is replaced. */
  async take(turn: Turn = 'first'): Promise<Worker> {
    const worker = (this.current = new Worker(await this.launchers[turn].take()));
    const suite = await worker.suite;
    const before = this.wanted;
    this.wanted = {
      // A bad flag may be what ended the worker, and it may be gone from the configuration by the next time.
      nodeFlags: suite?.nodeFlags ?? [],
      // A standby can load tsx ahead, but only if nothing of the project's has to run before it.
      preload: suite?.setup[0] === 'tsx/cjs' ? ['tsx/cjs'] : [],
    };
    if (!isDeepStrictEqual(this.wanted, before)) this.reset();
    if (!suite || isDeepStrictEqual(suite.nodeFlags, before.nodeFlags)) return worker;
    await worker.dismiss();
    return this.take();
  }

  /** Drops the standbys, which may have other flags, or a mocha that is no longer installed. */
  reset(): void {
    this.close();
    const command: NodeCommand = {
      flags: [...withoutInspector(process.execArgv), ...this.wanted.nodeFlags],
      entry: require.resolve('./main'),
      args: this.args,
      env: process.env,
      cwd: process.cwd(),
      preload: this.wanted.preload,
      stdin: this.mode === 'watch' ? 'ignore' : 'inherit',
      setup: { file: require.resolve('./setup'), data: this.mode },
    };
    const first = new Launcher(command, this.launchers?.first);
    this.launchers = { first, second: new Launcher(command, first) };
  }

  close(): void {
    for (const launcher of Object.values(this.launchers ?? {})) launcher.close();
  }
}
