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

/** `setTimeout` takes any longer delay for 1 ms. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface RunResult extends Results {
  exit: Exit;
  /** Missing if the process was killed, or could not or did not record it. */
  usage?: Usage | undefined;
}

export class Worker {
  readonly child: Child<Report, Message>;
  /** `undefined` if the process ended before it could tell, in which case it has printed why. */
  readonly suite: Promise<Suite | undefined>;
  /** The paths that the run has written so far. */
  readonly written = new Set<string>();
  isStopping = false;
  /** The time limit of the test or hook that is running, or 0 if it has none. */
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

  /** The worker waits for this or `dismiss` once `suite` is known. Both resolve when the process has ended. */
  async run(request: RunRequest, marksFor?: (file: string, code: string) => Marks | undefined): Promise<RunResult> {
    const { child } = this;
    let results: Omit<RunResult, 'exit'> = { ending: 'early', outcomes: {}, failedTests: [], withRootHooks: [] };
    child.onReport((report) => {
      if (report.type === 'compiled') child.answer(marksFor?.(report.file, report.code));
      else if (report.type === 'loading') child.answer(this.isStopping);
      else if (report.type === 'writing') this.written.add(report.path);
      else if (report.type === 'finished') results = { ...report.results, usage: report.usage };
      else if (report.type === 'progress') this.resetKillTimer(report.timeoutMs);
    });
    child.answer(request);
    const exit = await child.exited;
    clearTimeout(this.killTimer);

    // mocha exits with 130 at Ctrl-C.
    const wasStopped = this.isStopping || exit.status === 130 || STOP_SIGNALS.some((signal) => signal === exit.signal);
    if (exit.status !== 0 && !wasStopped && !Object.values(results.outcomes).includes('failed')) {
      // Something failed outside the tests, such as a root hook, a `--require`d file, or a timer after the last test.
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
    this.resetKillTimer(this.timeoutMs);
  }

  /** Once it has been asked to stop, the worker is killed if it makes no progress. */
  private resetKillTimer(timeoutMs: number): void {
    this.timeoutMs = timeoutMs;
    if (!this.isStopping) return;
    const limitMs = timeoutMs > 0 ? Math.min(timeoutMs + limits.overdueTest, MAX_TIMER_MS) : limits.untimedTest;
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
export type Turn = 'first' | 'second';

/** Provides a new worker for each run. */
export class Workers {
  current: Worker | undefined;
  private readonly mode: Mode;
  private readonly args: string[];
  /** Only a worker can read mocha's configuration, so these are what it asked for in the last one. */
  private settings: { nodeFlags: string[]; preload: string[] } = { nodeFlags: [], preload: [] };
  private launchers: Record<Turn, Launcher<Report, Message>>;

  constructor(mode: Mode, mochaArgs: string[]) {
    this.mode = mode;
    this.args = mochaArgs;
    this.launchers = this.createLaunchers();
  }

  /** Starts a standby for the next `take`. */
  prepare(turn: Turn): void {
    this.launchers[turn].prepare();
  }

  /** Resolves when the worker has read mocha's configuration. If that asks for other Node flags, it is replaced. */
  async take(turn: Turn): Promise<Worker> {
    const used = this.settings;
    const worker = (this.current = new Worker(await this.launchers[turn].take()));
    const suite = await worker.suite;
    this.settings = {
      // A bad flag may be what ended the worker, and it may be gone from the configuration by the next time.
      nodeFlags: suite?.nodeFlags ?? [],
      // A standby can load tsx ahead, but only if nothing of the project's has to run before it.
      preload: suite?.setup[0] === 'tsx/cjs' ? ['tsx/cjs'] : [],
    };
    if (!isDeepStrictEqual(this.settings, used)) this.reset();
    if (!suite || isDeepStrictEqual(suite.nodeFlags, used.nodeFlags)) return worker;
    await worker.dismiss();
    return this.take(turn);
  }

  /** Drops the standbys, which may have other flags, or a mocha that is no longer installed. */
  reset(): void {
    this.close();
    this.launchers = this.createLaunchers(this.launchers.first);
  }

  close(): void {
    for (const launcher of Object.values(this.launchers)) launcher.close();
  }

  private createLaunchers(earlier?: Launcher<Report, Message>): Record<Turn, Launcher<Report, Message>> {
    const command: NodeCommand = {
      flags: [...withoutInspector(process.execArgv), ...this.settings.nodeFlags],
      entry: require.resolve('./main'),
      args: this.args,
      env: process.env,
      cwd: process.cwd(),
      preload: this.settings.preload,
      stdin: this.mode === 'watch' ? 'ignore' : 'inherit',
      setup: { file: require.resolve('./setup'), data: this.mode },
    };
    const first = new Launcher(command, earlier);
    return { first, second: new Launcher(command, first) };
  }
}
