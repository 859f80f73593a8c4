/** Runs specs repeatedly in one process. Packages stay loaded, and the project's modules are reloaded for each run. */
import { Agent } from 'node:http';
import { Server, Socket } from 'node:net';
import { isAbsolute, resolve } from 'node:path';
import timers from 'node:timers/promises';
import { messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { setDefaults } from '../../common/options';
import { ignoreShortLived } from '../../effects/listeners';
import { patch } from '../../effects/patch';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { stackFiles } from '../../parse/stack';
import { activate, allInstances, isPermanent, oldEsmVersions, subscribe, unloadAll } from '../../reload';
import { resolution } from '../../resolve/resolution';
import type { Answer, RunRequest, RunResult } from '../protocol';
import { GlobalState } from './global-state';
import { type MochaCommand, type MochaOptions, mochaInternal, mochaMajor, projectMocha, toList } from './mocha-cli';
import { Observer } from './observe/observer';
import type { Results } from './observe/results';
import { isEsModule, preferRequire, tracksImports } from './spec-loader';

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

// Captured now, because a spec may install fake timers as it loads.
const { setImmediate: nextTurn } = timers;

/** ts-node keeps its own copy of every file, and of its source map, for as long as the process lives. */
const TS_NODE = Symbol.for('ts-node.register.instance');

interface Run {
  readonly request: RunRequest;
  readonly results: Results;
  readonly unloadable: string[];
  runner?: Mocha.Runner;
  retry: boolean;
}

export class WarmRuns {
  private readonly command: MochaCommand;
  private readonly notify: (notice: Answer) => void;
  private readonly globals: GlobalState;
  private readonly observer: Observer;
  /** Modules that mocha's configuration loaded. Changing one replaces the process, so they are never reloaded. */
  private readonly configModules = new Set(allInstances());
  /** Of mocha 8 and later, once its command has validated them. */
  private options: MochaOptions | undefined = undefined;
  private handleRequires!: RunHelpers['handleRequires'];
  /** Receives the instance that mocha's command has configured, in place of running it. */
  private onConfigured: (mocha: Mocha, options?: MochaOptions) => void = () => {};
  /** The values of `--file`. */
  private firstFiles: string[] = [];
  private current: Run | undefined = undefined;
  private finishedRuns = 0;
  private needsRestart = false;

  constructor(command: MochaCommand, notify: (notice: Answer) => void) {
    this.command = command;
    this.notify = notify;
    const { Runnable, Suite, Runner } = projectMocha().Mocha;
    // The `cleanup` option captures a stack trace for each listener. mocha adds many, which end with the run anyway, so
    // give its classes the unpatched `on`.
    for (const { prototype } of [Runnable, Suite, Runner]) Object.assign(prototype, { on: prototype.on });
    // Node adds many listeners for each request in a test too. They need no tracking, because the process is replaced
    // if a server or a socket stays open.
    ignoreShortLived((emitter) => emitter instanceof Socket || emitter instanceof Server || emitter instanceof Agent);
    setDefaults({ cleanup: true });
    activate({ imports: tracksImports });
    subscribe('restartNeeded', () => (this.needsRestart = true));
    this.observer = new Observer((path) => notify({ type: 'wrote', path }));
    this.interceptCommand();
    for (const stream of [process.stdout, process.stderr]) {
      patch(stream, 'write', (proceed, args) => {
        if (this.current?.request.quiet) args[0] = '';
        return proceed();
      });
    }
    this.globals = new GlobalState();
  }

  async run(request: RunRequest): Promise<RunResult> {
    const { files, detail } = request;
    const results = this.observer.begin(files, detail);
    const run: Run = (this.current = { request, results, unloadable: [], retry: false });
    const listeners = process.listeners('uncaughtException');
    try {
      await this.execute(run, await this.newMocha(files));
    } catch (error) {
      console.error(error);
      results.hasStrayFailure = true;
    }
    // Before version 8, mocha leaves its own listener behind.
    for (const listener of process.listeners('uncaughtException')) {
      if (!listeners.includes(listener) && mochaMajor() < 8) process.off('uncaughtException', listener);
    }

    const instances = allInstances().filter((instance) => !this.configModules.has(instance));
    usedImport ||= mochaMajor() < 9 && [...files, ...this.firstFiles].some(isEsModule);
    const cannotReload = (usedImport && !tracksImports) || instances.some(isPermanent);
    const { unloadable, retry } = run;
    const wasWarm = this.finishedRuns++ > 0;
    const result = { ...this.observer.finish(files), unloadable, retry, wasWarm, tracksImports };
    await unloadAll();
    this.current = undefined;
    // An imported package may have set the globals that were just removed, and it would not set them again.
    const lostGlobals = this.globals.restore() && instances.some((instance) => instance.isEsm);
    const hasPackageState = this.observer.packageAddedHook || TS_NODE in process;
    const isTooBig = oldEsmVersions() > MAX_OLD_VERSIONS || this.observer.hasTooManyScripts;
    const mustRestart = cannotReload || lostGlobals || hasPackageState || isTooBig || this.needsRestart;
    return { ...result, needsNewProcess: mustRestart || !(await this.globals.isClean()) };
  }

  abort(): void {
    if (!this.current) return;
    this.current.results.isAborted = true;
    this.current.runner?.abort();
  }

  /** Lets mocha's own command validate the options and configure an instance, but not run it. */
  private interceptCommand(): void {
    if (mochaMajor() === 5) return;
    const helpers = mochaInternal<RunHelpers>('cli/run-helpers');
    helpers.runMocha = async (mocha, options) => this.onConfigured(mocha, options);
    if (mochaMajor() < 8) return;
    this.handleRequires = helpers.handleRequires;
    helpers.handleRequires = (names = []) => this.loadRequires(names);
  }

  /** Before version 8, an instance cannot be made from the options alone, so mocha's command starts for each run. */
  private async newMocha(files: string[]): Promise<Mocha> {
    const { Mocha } = projectMocha();
    const { options } = this;
    if (options) return new Mocha({ ...(options as object), ...(await this.loadRequires(toList(options.require))) });
    const mocha = await new Promise<Mocha>((configured) => {
      this.onConfigured = (instance, given) => {
        if (mochaMajor() >= 8) this.options = given;
        this.firstFiles = given
          ? toList(given.file).map((file) => resolve(file))
          : instance.files.slice(0, -files.length);
        configured(instance);
      };
      if (mochaMajor() === 5) this.startMocha5(files);
      else this.command.start();
    });
    this.globals.replace(process, 'exit', (code?: unknown) => {
      throw new Error(`process.exit(${code ?? ''}) was called. It would have ended the run.`);
    });
    return mocha;
  }

  private startMocha5(files: string[]): void {
    const { prototype } = projectMocha().Mocha;
    const { run } = prototype;
    const listeners = process.listeners('SIGINT');
    const { onConfigured } = this;
    prototype.run = function (this: Mocha): Mocha.Runner {
      onConfigured(this);
      return undefined as never;
    };
    try {
      this.command.start(files);
    } finally {
      prototype.run = run;
      for (const added of process.listeners('SIGINT')) if (!listeners.includes(added)) process.off('SIGINT', added);
    }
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

  private async execute(run: Run, mocha: Mocha): Promise<void> {
    const { parallel, jobs } = mocha.options;
    const { files, grep, quiet } = run.request;
    const inWorkers = Boolean(parallel) && (jobs === undefined || jobs > 1);
    const all = [...this.firstFiles, ...files];
    if (quiet) mocha.reporter(class Silent {} as unknown as Mocha.ReporterConstructor);
    if (grep !== undefined) {
      Object.assign(mocha.options, { grep: new RegExp(grep, 'i'), invert: false });
      run.results.isPartial = true;
    }
    if (!inWorkers) await this.load(run, all, mocha);
    const nothingLoaded = run.unloadable.length > 0 && mocha.suite.total() === 0;
    if (run.retry || run.results.isAborted || nothingLoaded) return;
    if (quiet) this.notify({ type: 'testing' });
    // Before version 7, `run` loads whatever is in `files`.
    mocha.files = 'loadFilesAsync' in mocha ? all : [];
    await new Promise<number>((done) => (run.runner = mocha.run(done)));
    mocha.files = []; // Otherwise `dispose` resolves each file, and some may have been deleted.
    mocha.dispose?.();
  }

  /** A spec that cannot load fails, and the rest still run. */
  private async load(run: Run, files: string[], mocha: Mocha): Promise<void> {
    const { suites, tests } = mocha.suite;
    const reported = new Set<string>();
    for (const file of files) {
      // Lets a request to abort arrive. Other runs must not yield here, as mocha does not.
      if (run.request.quiet) await nextTurn();
      if (run.results.isAborted) return;
      const [suiteCount, testCount] = [suites.length, tests.length];
      try {
        mocha.files = [file];
        await (mocha.loadFilesAsync ?? Reflect.get(mocha, 'loadFiles')).call(mocha);
      } catch (error) {
        run.retry = this.finishedRuns > 0 && isFromPackage(error);
        if (run.retry) return;
        run.results.failed.add(file);
        run.unloadable.push(file);
        if (!reported.has(messageOf(error))) {
          log(`${displayPath(file)} failed to load:`);
          console.error(error);
        }
        reported.add(messageOf(error));
        if (suites.length + tests.length === suiteCount + testCount) continue;
        [suites.length, tests.length] = [suiteCount, testCount];
        // Reset mocha's interface, which is still inside the `describe` that threw.
        mocha.suite.removeAllListeners('pre-require');
        mocha.ui(mocha.options.ui ?? this.command.ui);
      }
    }
  }
}

/**
 * Whether a package threw the error, perhaps over state from an earlier run, as mongoose does for a reused model name.
 */
function isFromPackage(error: unknown): boolean {
  const [file = ''] = stackFiles(error);
  if (!isAbsolute(file) || isTracked(file) || isRelmodFile(file)) return false;
  return !/^(Transform|TS|Syntax|Assertion)Error$/.test((error as Error).name);
}
