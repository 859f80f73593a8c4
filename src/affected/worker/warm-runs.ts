/** In the worker: run after run in one process, each with new instances of the project's modules. */
import { isAbsolute, resolve } from 'node:path';
import { messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { setDefaults } from '../../common/options';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { stackFiles } from '../../parse/stack';
import { type Instance, activate, allInstances, isPermanent, oldEsmVersions, subscribe, unloadAll } from '../../reload';
import { resolution } from '../../resolve/resolution';
import { EVERY_RUN, PROCESS, type Result, type Use } from '../protocol';
import { trackDiskUse } from './disk-use';
import { GlobalState } from './global-state';
import { Mocha, type MochaCommand, type MochaOptions, list, part } from './mocha-cli';
import { preferRequire, seesImports } from './spec-loader';
import '../../main';

interface RunHelpers {
  handleRequires(names: string[]): Promise<object>;
  runMocha(mocha: Mocha, options: MochaOptions): Promise<void>;
}

/** Node never frees an old version of an ES module. */
const MAX_OLD_VERSIONS = 5000;

/** mocha has given a project file to the ES loader. */
let imported = false;
preferRequire(() => (imported = true));

class Run {
  readonly failed = new Set<string>();
  readonly broken: string[] = [];
  readonly tested = new Set<string>();
  readonly read = new Map<string, Use>();
  readonly listed = new Map<string, Use>();
  /** The spec that is loading. */
  loading: string | undefined = undefined;
  runner: Mocha.Runner | undefined = undefined;
  aborted = false;
  /** Some tests were passed over, or ran out of our sight. */
  partial = false;
  retry = false;
}

export class WarmRuns {
  private readonly command: MochaCommand;
  private readonly world: GlobalState;
  private readonly helpers = part<RunHelpers>('cli/run-helpers');
  private readonly handleRequires = this.helpers.handleRequires;
  /** The configuration's own modules. A change to those costs a new process, so they need not be renewed. */
  private readonly early = new Set(allInstances());
  private options: MochaOptions | undefined = undefined;
  private current = new Run();
  private finishedRuns = 0;
  private isRunning = false;
  private needsRestart = false;

  constructor(command: MochaCommand, onWrite: (path: string) => void) {
    this.command = command;
    // `cleanup` takes a stack trace for each listener. Those on mocha's own objects are many, and end with the run.
    for (const { prototype } of [Mocha.Runnable, Mocha.Suite, Mocha.Runner])
      Object.assign(prototype, { on: prototype.on });
    setDefaults({ cleanup: true });
    activate({ imports: seesImports });
    subscribe('restartNeeded', () => (this.needsRestart = true));
    trackDiskUse({
      isListening: () => this.isRunning,
      read: (path, by) => this.note(this.current.read, path, by),
      list: (path, by) => this.note(this.current.listed, path, by),
      write: onWrite,
    });
    this.world = new GlobalState();
  }

  async run(files: string[]): Promise<Result> {
    const run = (this.current = new Run());
    this.isRunning = true;
    try {
      await this.execute(run, files, await this.newMocha());
    } catch (error) {
      console.error(error);
      for (const file of files) run.failed.add(file);
      run.partial = true;
    }
    this.isRunning = false;

    const instances = allInstances().filter((instance) => !this.early.has(instance));
    const isBlind = imported && !seesImports;
    const isStuck = isBlind || instances.some(isPermanent);
    const result = {
      failed: [...run.failed],
      broken: run.broken,
      observed: run.partial || run.aborted || isBlind ? [] : [...run.tested],
      required: requiresOf(instances, files),
      read: [...run.read.values()],
      listed: [...run.listed.values()],
      retry: run.retry,
      seesImports,
    };
    this.finishedRuns++;
    await unloadAll();
    // A package that came through `import` may be what set those globals, and it would not set them again.
    const lostGlobals = this.world.restore() && instances.some((instance) => instance.isEsm);
    const isWorn = this.needsRestart || oldEsmVersions() > MAX_OLD_VERSIONS;
    return { ...result, spent: isStuck || lostGlobals || isWorn || !(await this.world.isClean()) };
  }

  abort(): void {
    this.current.aborted = true;
    this.current.runner?.abort();
  }

  /** The first comes from mocha's own command, which checks the options and puts them in their final form. */
  private async newMocha(): Promise<Mocha> {
    if (this.options)
      return new Mocha({ ...(this.options as object), ...(await this.loadRequires(list(this.options.require))) });
    return new Promise((started) => {
      this.helpers.handleRequires = (names = []) => this.loadRequires(names);
      this.helpers.runMocha = async (mocha, options) => {
        this.options = options;
        this.world.replace(process, 'exit', (code?: unknown) => {
          throw new Error(`process.exit(${code ?? ''}) was called. It would have ended the run.`);
        });
        started(mocha);
      };
      this.command.start();
    });
  }

  private async loadRequires(names: string[]): Promise<object> {
    // One by one at first, because a package may come through `import`, where no hook of ours sees it.
    for (const name of this.options ? [] : names) {
      const own = [resolve(name), name].some((specifier) =>
        isTracked(resolution(process.cwd(), specifier).read() ?? ''),
      );
      const loaded = own ? undefined : this.world.beginPackage();
      await this.handleRequires([name]).finally(loaded);
    }
    return this.handleRequires(names);
  }

  private async execute(run: Run, files: string[], mocha: Mocha): Promise<void> {
    const { parallel, jobs, bail } = mocha.options;
    const inWorkers = Boolean(parallel) && (jobs === undefined || jobs > 1);
    const all = [...list(this.options?.file).map((file) => resolve(file)), ...files];
    if (!inWorkers) await this.load(run, all, mocha);
    const isPointless = run.broken.length > 0 && mocha.suite.total() === 0;
    if (run.retry || run.aborted || isPointless) return;
    mocha.files = all;
    run.partial = inWorkers || (mocha.suite as unknown as { hasOnly(): boolean }).hasOnly();
    const failures = await new Promise<number>((done) => {
      run.runner = mocha.run(done).on('test end', ({ file }) => file && run.tested.add(file));
      run.runner.on('fail', (test) => {
        const file = fileOf(test);
        for (const spec of file === undefined ? files : [file]) run.failed.add(spec);
      });
    });
    run.partial ||= Boolean(bail) && failures > 0;
    mocha.files = []; // Or it would look for each, and some may be gone.
    mocha.dispose();
  }

  /** A spec that cannot load fails, and the rest still run. */
  private async load(run: Run, files: string[], mocha: Mocha): Promise<void> {
    const { suites, tests } = mocha.suite;
    const said = new Set<string>();
    for (const file of files) {
      const [suiteCount, testCount] = [suites.length, tests.length];
      try {
        mocha.files = [(run.loading = file)];
        await mocha.loadFilesAsync();
      } catch (error) {
        run.retry = this.finishedRuns > 0 && isFromPackage(error);
        if (run.retry) return;
        run.failed.add(file);
        run.broken.push(file);
        if (said.has(messageOf(error))) continue;
        said.add(messageOf(error));
        log(`${displayPath(file)} failed to load:`);
        console.error(error);
      } finally {
        run.loading = undefined;
        if (run.broken.at(-1) === file && suites.length + tests.length > suiteCount + testCount) {
          [suites.length, tests.length] = [suiteCount, testCount];
          // The interface still believes that it is inside the `describe` that threw.
          mocha.suite.removeAllListeners('pre-require');
          mocha.ui(mocha.options.ui);
        }
      }
    }
  }

  private note(uses: Map<string, Use>, path: string, by: string | undefined): void {
    const { loading, runner } = this.current;
    const runnable = runner && (Reflect.get(runner, 'currentRunnable') as Mocha.Runnable | undefined);
    const user = this.world.isLoadingPackage ? PROCESS : (by ?? loading ?? (runnable && fileOf(runnable)) ?? EVERY_RUN);
    uses.set(`${user}\0${path}`, [user, path]);
  }
}

function requiresOf(instances: readonly Instance[], specs: readonly string[]): Use[] {
  const uses = instances
    .flatMap(({ file, dependents }) => [...dependents].map((user): Use => [user.file, file]))
    .filter(([user, file]) => user !== file);
  const explained = new Set([...specs, ...uses.map(([, file]) => file)]);
  // A package loaded these, and nothing says for which spec.
  const strays = new Set(instances.map(({ file }) => file).filter((file) => !explained.has(file)));
  return [...uses, ...[...strays].flatMap((file) => specs.map((spec): Use => [spec, file]))];
}

/** `undefined` for a root hook, and for an error outside any test. */
function fileOf(runnable: Mocha.Runnable): string | undefined {
  return runnable.file ?? runnable.parent?.file;
}

/** A warm package may refuse what it has seen before, as mongoose does a model's name. */
function isFromPackage(error: unknown): boolean {
  const [file = ''] = stackFiles(error);
  return (
    isAbsolute(file) &&
    !isTracked(file) &&
    !isRelmodFile(file) &&
    !/^(Transform|TS|Syntax|Assertion)Error$/.test((error as Error).name)
  );
}
