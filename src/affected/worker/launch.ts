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
import { variablesNamed } from './config-env';
import type { Marks } from './marks';
import type { Message, Report, Results, RunRequest, Suite, TestRequest, Usage } from './protocol';

/** After these, a run that was asked to stop is taken to hang. */
const limits = timeLimits({
  /** Counts from the end of the time limit of the current test or hook. */
  overdueTest: 3000,
  /** For when mocha has no limit: as specs load, with `--no-timeouts`, and in the workers of `--parallel`. */
  untimedTest: 20_000,
});

export interface RunResult extends Results {
  exit: Exit;
  /** Missing if the process was killed, or could not or did not record it. */
  usage?: Usage | undefined;
}

export class Worker {
  readonly child: Child<Report, Message>;
  /** `undefined` if the process ended before it could tell, in which case it has printed why. */
  readonly suite: Suite | undefined;
  /** The paths that the run has written so far. */
  readonly written = new Set<string>();
  isStopping = false;
  /** The time limit of the test or hook that is running, or 0 if it has none. */
  private timeoutMs = 0;
  private cancelKill: (() => void) | undefined;

  constructor(child: Child<Report, Message>, suite: Suite | undefined) {
    this.child = child;
    this.suite = suite;
  }

  /** The worker has reported its suite, and waits for the answer that this or `dismiss` gives. Both wait for its end. */
  async run(request: RunRequest, onCompiled?: (file: string, code: string) => Marks | undefined): Promise<RunResult> {
    const { child } = this;
    let results: Omit<RunResult, 'exit'> = { ending: 'early', outcomes: {}, failedTests: [], withRootHooks: [] };
    child.onReport((report) => {
      if (report.type === 'compiled') child.answer(onCompiled?.(report.file, report.code));
      else if (report.type === 'loading') child.answer(this.isStopping);
      else if (report.type === 'writing') this.written.add(report.path);
      else if (report.type === 'finished') results = { ...report.results, usage: report.usage };
      else if (report.type === 'progress') this.resetKillTimer(report.timeoutMs);
    });
    child.answer(request);
    const exit = await child.exited;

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
    const limitMs = timeoutMs > 0 ? timeoutMs + limits.overdueTest : limits.untimedTest;
    this.cancelKill?.();
    this.cancelKill = this.child.killAfter(limitMs, () =>
      log(`killed the run, which had hung for ${Math.round(limitMs / 100) / 10} s. Its after hooks did not run`),
    );
  }
}

/**
 * A save leads to two runs in a row, of the nearest specs and of the rest. Each has a standby of its own, because
 * preparing one that loads a compiler takes about as long as the nearest specs do.
 */
export type Turn = 'first' | 'second';

/** Provides a new worker for each run. */
export class Workers {
  current: Child<Report, Message> | undefined;
  /** `reset` sets these. */
  launchers!: Record<Turn, Launcher<Report, Message>>;
  private readonly request: TestRequest;
  /** Only a worker can read mocha's configuration, so these are what it asked for in the last one. */
  private settings: Pick<Suite, 'nodeFlags' | 'env'> & { preload: string[] } = { nodeFlags: [], env: {}, preload: [] };

  constructor(request: TestRequest) {
    this.request = request;
    this.reset();
  }

  /** Resolves when the worker has read mocha's configuration. If that asks for other Node flags, it is replaced. */
  async take(turn: Turn, { isReplacement = false } = {}): Promise<Worker> {
    const used = this.settings;
    const child = (this.current = await this.launchers[turn].take());
    child.start(null);
    const suite = await new Promise<Suite | undefined>((resolve) => {
      child.onReport((report) => report.type === 'suite' && resolve(report.suite));
      void child.exited.then(() => resolve(undefined));
    });
    const worker = new Worker(child, suite);
    this.settings = {
      // A bad flag may be what ended the worker, and it may be gone from the configuration by the next time.
      nodeFlags: suite?.nodeFlags ?? [],
      env: suite?.nodeFlags.length ? suite.env : {},
      // A standby can load tsx ahead, but only if nothing of the project's has to run before it.
      preload: suite?.setup[0] === 'tsx/cjs' ? ['tsx/cjs'] : [],
    };
    if (!isDeepStrictEqual(this.settings, used)) this.reset();
    // The configuration may set a variable to a random value, so a worker is replaced only once for its variables.
    const hasEnv = isReplacement || isDeepStrictEqual(this.settings.env, used.env);
    if (!suite || (isDeepStrictEqual(suite.nodeFlags, used.nodeFlags) && hasEnv)) return worker;
    await worker.dismiss();
    return this.take(turn, { isReplacement: true });
  }

  /** Drops the standbys, which may have other flags, or a mocha that is no longer installed. */
  reset(): void {
    for (const launcher of Object.values(this.launchers ?? {})) launcher.close();
    const { args, affected, watch } = this.request;
    const originalEnv = variablesNamed(Object.keys(this.settings.env));
    const command: NodeCommand = {
      flags: [...withoutInspector(process.execArgv), ...this.settings.nodeFlags],
      entry: require.resolve('./main'),
      args,
      env: { ...process.env, ...this.settings.env },
      cwd: process.cwd(),
      preload: this.settings.preload,
      stdin: watch ? 'ignore' : 'inherit',
      setup: { file: require.resolve('./setup'), data: { affected, watch, originalEnv } },
    };
    const first = new Launcher(command, this.launchers?.first);
    this.launchers = { first, second: new Launcher(command, first) };
  }
}
