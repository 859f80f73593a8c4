/** Runs specs repeatedly in one process. Packages stay loaded, and the project's modules are reloaded for each run. */
import { isAbsolute, resolve } from 'node:path';
import { messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { setDefaults } from '../../common/options';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { stackFiles } from '../../parse/stack';
import { type Instance, activate, allInstances, isPermanent, oldEsmVersions, subscribe, unloadAll } from '../../reload';
import { resolution } from '../../resolve/resolution';
import { EVERY_RUN, PROCESS, type RunResult, type FileUse } from '../protocol';
import { trackDiskUse } from './disk-use';
import { GlobalState } from './global-state';
import { type MochaCommand, type MochaOptions, mochaInternal, projectMocha, toList } from './mocha-cli';
import { preferRequire, tracksImports } from './spec-loader';

interface RunHelpers {
  handleRequires(names: string[]): Promise<object>;
  runMocha(mocha: Mocha, options: MochaOptions): Promise<void>;
}

/** Node never frees an old version of an ES module. */
const MAX_OLD_VERSIONS = 5000;

/** Set once mocha has loaded a project file with `import`. */
let usedImport = false;

/** Call this before creating a `MochaCommand`. */
export const prepareMocha = (): void => preferRequire(() => (usedImport = true));

class Run {
  readonly failed = new Set<string>();
  readonly unloadable: string[] = [];
  readonly tested = new Set<string>();
  readonly read = new Map<string, FileUse>();
  readonly listed = new Map<string, FileUse>();
  /** The spec that is loading. */
  loading: string | undefined = undefined;
  runner: Mocha.Runner | undefined = undefined;
  aborted = false;
  /** Some tests were skipped by `.only` or `--bail`, or ran in other processes, so their dependencies are unknown. */
  partial = false;
  retry = false;
}

export class WarmRuns {
  private readonly command: MochaCommand;
  private readonly globals: GlobalState;
  private readonly helpers = mochaInternal<RunHelpers>('cli/run-helpers');
  private readonly handleRequires = this.helpers.handleRequires;
  /** Modules that mocha's configuration loaded. Changing one replaces the process, so they are never reloaded. */
  private readonly configModules = new Set(allInstances());
  private options: MochaOptions | undefined = undefined;
  private current = new Run();
  private finishedRuns = 0;
  private isRunning = false;
  private needsRestart = false;

  constructor(command: MochaCommand, onWrite: (path: string) => void) {
    this.command = command;
    const { Runnable, Suite, Runner } = projectMocha().Mocha;
    // The `cleanup` option captures a stack trace for each listener. mocha adds many, which end with the run anyway, so
    // give its classes the unpatched `on`.
    for (const { prototype } of [Runnable, Suite, Runner]) Object.assign(prototype, { on: prototype.on });
    setDefaults({ cleanup: true });
    activate({ imports: tracksImports });
    subscribe('restartNeeded', () => (this.needsRestart = true));
    trackDiskUse({ isListening: () => this.isRunning, read: this.recordRead.bind(this), write: onWrite });
    this.globals = new GlobalState();
  }

  async run(files: string[]): Promise<RunResult> {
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

    const instances = allInstances().filter((instance) => !this.configModules.has(instance));
    const hasUntrackedImports = usedImport && !tracksImports;
    const cannotReload = hasUntrackedImports || instances.some(isPermanent);
    const result = {
      failed: [...run.failed],
      unloadable: run.unloadable,
      complete: run.partial || run.aborted || hasUntrackedImports ? [] : [...run.tested],
      required: requiresOf(instances, files),
      read: [...run.read.values()],
      listed: [...run.listed.values()],
      retry: run.retry,
      tracksImports,
    };
    this.finishedRuns++;
    await unloadAll();
    // An imported package may have set the globals that were just removed, and it would not set them again.
    const lostGlobals = this.globals.restore() && instances.some((instance) => instance.isEsm);
    const needsRestart = this.needsRestart || oldEsmVersions() > MAX_OLD_VERSIONS;
    const isReusable = !cannotReload && !lostGlobals && !needsRestart && (await this.globals.isClean());
    return { ...result, needsNewProcess: !isReusable };
  }

  abort(): void {
    this.current.aborted = true;
    this.current.runner?.abort();
  }

  /** The first instance comes from mocha's own command, which validates and normalises the options. */
  private async newMocha(): Promise<Mocha> {
    const { Mocha } = projectMocha();
    const { options } = this;
    if (options) return new Mocha({ ...(options as object), ...(await this.loadRequires(toList(options.require))) });
    return new Promise((started) => {
      this.helpers.handleRequires = (names = []) => this.loadRequires(names);
      this.helpers.runMocha = async (mocha, options) => {
        this.options = options;
        this.globals.replace(process, 'exit', (code?: unknown) => {
          throw new Error(`process.exit(${code ?? ''}) was called. It would have ended the run.`);
        });
        started(mocha);
      };
      this.command.start();
    });
  }

  private async loadRequires(names: string[]): Promise<object> {
    // In the first run, load each separately to keep the globals that packages set. mocha may load a package with
    // `import`, which the `require` hook does not see.
    for (const name of this.options ? [] : names) {
      const files = [resolve(name), name].map((specifier) => resolution(process.cwd(), specifier).read() ?? '');
      const loaded = files.some(isTracked) ? undefined : this.globals.beginPackageLoad();
      await this.handleRequires([name]).finally(loaded);
    }
    return this.handleRequires(names);
  }

  private async execute(run: Run, files: string[], mocha: Mocha): Promise<void> {
    const { parallel, jobs, bail } = mocha.options;
    const inWorkers = Boolean(parallel) && (jobs === undefined || jobs > 1);
    const all = [...toList(this.options?.file).map((file) => resolve(file)), ...files];
    if (!inWorkers) await this.load(run, all, mocha);
    const nothingLoaded = run.unloadable.length > 0 && mocha.suite.total() === 0;
    if (run.retry || run.aborted || nothingLoaded) return;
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
    mocha.files = []; // Otherwise `dispose` resolves each file, and some may have been deleted.
    mocha.dispose();
  }

  /** A spec that cannot load fails, and the rest still run. */
  private async load(run: Run, files: string[], mocha: Mocha): Promise<void> {
    const { suites, tests } = mocha.suite;
    const reported = new Set<string>();
    for (const file of files) {
      const [suiteCount, testCount] = [suites.length, tests.length];
      try {
        mocha.files = [(run.loading = file)];
        await mocha.loadFilesAsync();
      } catch (error) {
        run.retry = this.finishedRuns > 0 && isFromPackage(error);
        if (run.retry) return;
        run.failed.add(file);
        run.unloadable.push(file);
        if (reported.has(messageOf(error))) continue;
        reported.add(messageOf(error));
        log(`${displayPath(file)} failed to load:`);
        console.error(error);
      } finally {
        run.loading = undefined;
        if (run.unloadable.at(-1) === file && suites.length + tests.length > suiteCount + testCount) {
          [suites.length, tests.length] = [suiteCount, testCount];
          // Reset mocha's interface, which is still inside the `describe` that threw.
          mocha.suite.removeAllListeners('pre-require');
          mocha.ui(mocha.options.ui);
        }
      }
    }
  }

  private recordRead(kind: 'read' | 'listed', path: string, by: string | undefined): void {
    const { loading, runner } = this.current;
    const runnable = runner && (Reflect.get(runner, 'currentRunnable') as Mocha.Runnable | undefined);
    const user = this.globals.isLoadingPackage
      ? PROCESS
      : (by ?? loading ?? (runnable && fileOf(runnable)) ?? EVERY_RUN);
    this.current[kind].set(`${user}\0${path}`, [user, path]);
  }
}

function requiresOf(instances: readonly Instance[], specs: readonly string[]): FileUse[] {
  const uses = instances
    .flatMap(({ file, dependents }) => [...dependents].map((user): FileUse => [user.file, file]))
    .filter(([user, file]) => user !== file);
  const explained = new Set([...specs, ...uses.map(([, file]) => file)]);
  // A package loaded these modules for an unknown spec, so count them as dependencies of every spec in the run.
  const unattributed = new Set(instances.map(({ file }) => file).filter((file) => !explained.has(file)));
  return [...uses, ...[...unattributed].flatMap((file) => specs.map((spec): FileUse => [spec, file]))];
}

/** `undefined` for a root hook, and for an error outside any test. */
function fileOf(runnable: Mocha.Runnable): string | undefined {
  return runnable.file ?? runnable.parent?.file;
}

/**
 * Whether a package threw the error, perhaps over state from an earlier run, as mongoose does for a reused model name.
 */
function isFromPackage(error: unknown): boolean {
  const [file = ''] = stackFiles(error);
  if (!isAbsolute(file) || isTracked(file) || isRelmodFile(file)) return false;
  return !/^(Transform|TS|Syntax|Assertion)Error$/.test((error as Error).name);
}
