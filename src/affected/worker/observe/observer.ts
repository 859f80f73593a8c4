/** Records what each spec runs, loads and reads, for `--affected` and `--watch`. */
import childProcess from 'node:child_process';
import { createRequire, isBuiltin, syncBuiltinESMExports } from 'node:module';
import { dirname, isAbsolute, resolve, sep } from 'node:path';
import { patch } from '../../../effects/patch';
import { stackScripts } from '../../../files/call-stack';
import { kindOnDisk } from '../../../files/stamp';
import { isRelmodFile, isTracked } from '../../../files/tracked';
import { cached } from '../../../loader/cache';
import { aroundRequires } from '../../../loader/wrappers';
import { resolution } from '../../../resolve/resolution';
import { type Detail, EVERY_RUN, type Observation, PROCESS, type Repeat, type Use } from '../../protocol';
import { projectMocha } from '../mocha-cli';
import { FunctionCoverage } from './functions/coverage';
import { type DiskRead, trackDiskUse } from './disk-use';
import { Leftovers } from './leftovers';
import { repeatAfterTests } from './repeat';
import { Results } from './results';

const PROCESS_STARTERS = ['spawn', 'spawnSync', 'exec', 'execSync', 'execFile', 'execFileSync', 'fork'];

export class Observer {
  /** Of the run in progress, or of the last one. */
  results: Results | undefined;
  /** A package added a root hook as it loaded, which it would not do in another run. */
  packageAddedHook = false;
  /** c8 needs the code as it is on disk, and reads the same counters in V8. So under c8, only whole files are recorded. */
  private readonly coverage = process.env.NODE_V8_COVERAGE ? undefined : new FunctionCoverage();
  private isRunning = false;
  private user = EVERY_RUN;
  private phase: 'load' | 'test' = 'load';
  /** The modules that `require` is loading, outermost first. */
  private readonly loading: string[] = [];
  private uses = new Map<string, Use>();
  private readonly written = new Set<string>();
  private specs: ReadonlySet<string> = new Set();
  private specFolders: string[] = [];
  private leftovers: Leftovers | undefined;
  /** How often each path has been read, or required by a package. */
  private useCounts = new Map<string, number>();
  private repeated: Repeat | undefined;

  constructor(onWrite: (path: string) => void = () => {}) {
    Results.install(() => this.results);
    this.trackRequires();
    this.watchSpecImports();
    this.trackProcesses();
    trackDiskUse({
      wantsRead: (path) => this.isRunning && !this.loading.includes(path),
      read: (read) => this.recordRead(read),
      write: (path) => {
        this.written.add(path);
        onWrite(path);
      },
    });
  }

  get hasTooManyScripts(): boolean {
    return this.coverage?.hasTooManyScripts === true;
  }

  begin(files: readonly string[], detail: Detail): Results {
    // Packages load only once, so what they read at that time holds for every run.
    this.uses = new Map([...this.uses].filter(([, use]) => use.user === PROCESS));
    this.written.clear();
    this.useCounts.clear();
    this.specs = new Set(files);
    this.specFolders = [...new Set(files.map((file) => dirname(file) + sep))];
    this.leftovers = new Leftovers();
    [this.user, this.phase, this.isRunning] = [EVERY_RUN, 'load', true];
    if (detail === 'functions') this.coverage?.begin(files);
    return (this.results = new Results({
      switchTo: (user, phase) => this.switchTo(user, phase),
      addedRootHook: () => (this.packageAddedHook ||= this.isLoadingPackage()),
      keptSource: (body) => this.coverage?.ignorePrinted(body),
    }));
  }

  /** Has `specs` run a second time, to see which of their work is not done again. */
  repeat(specs: readonly string[]): void {
    const results = this.results as Results;
    let firstCounts = this.useCounts;
    repeatAfterTests(specs, {
      begin: () => {
        this.switchTo(EVERY_RUN, 'test');
        results.isPaused = true;
        [firstCounts, this.useCounts] = [this.useCounts, new Map()];
        this.coverage?.beginRepeat();
      },
      switchTo: (spec) => this.switchTo(spec, 'test'),
      end: (hasPassed) => {
        this.switchTo(EVERY_RUN, 'test');
        results.isPaused = false;
        const usedAgain = [...this.useCounts].filter(([path, count]) => count >= (firstCounts.get(path) ?? 0));
        const functions = this.coverage?.finishRepeat() ?? { ranAgain: [], ranLess: [] };
        this.repeated = { hasPassed, ...functions, usedAgain: usedAgain.map(([path]) => path) };
      },
    });
  }

  finish(files: readonly string[]): Observation {
    const results = this.results as Results;
    this.isRunning = false;
    const uses = [...this.uses.values()];
    // A failure in a root hook, or in a file that `--file` names, would be there whichever specs ran.
    const blamed = files.filter((file) => results.failed.has(file));
    const hasOtherFailure = results.failed.size > blamed.length || (results.hasStrayFailure && blamed.length === 0);
    const leaving = Object.entries(this.leftovers?.bySpec ?? {}).map(
      ([file, name]) => [file, `leaves ${name} changed`] as const,
    );
    const hooking = [...results.withRootHooks].map((file) => [file, 'adds root hooks'] as const);
    return {
      passed: hasOtherFailure ? [] : results.passedAmong(files),
      failed: hasOtherFailure ? [...files] : blamed,
      mayBeSlowedDown: this.coverage?.slowsCodeDown === true && results.hasTimeout,
      failedTests: results.failedTests,
      affectOthers: Object.fromEntries([...leaving, ...hooking].filter(([file]) => this.specs.has(file))),
      repeat: this.repeated,
      uses,
      written: [...this.written],
      coverage: this.coverage?.finish(uses.filter(({ kind }) => kind === 'module').map(({ path }) => path)),
    };
  }

  private switchTo(user: string, phase: 'load' | 'test'): void {
    if (user === this.user && phase === this.phase) return;
    this.leftovers?.check(this.specs.has(this.user) && !this.results?.isPaused ? this.user : undefined);
    this.coverage?.switchTo(user, phase);
    [this.user, this.phase] = [user, phase];
  }

  private isLoadingPackage(): boolean {
    const innermost = this.loading.at(-1);
    return innermost !== undefined && !isTracked(innermost);
  }

  /** The project's module that is loading, or else the spec. */
  private currentUser(): string {
    return this.loading.findLast(isTracked) ?? this.user;
  }

  private add(use: Use): void {
    this.uses.set(`${use.user}\0${use.kind}\0${use.path}\0${use.specifier}`, use);
    const isCounted = use.kind === 'module' ? use.byPackage : use.kind !== 'specifier';
    if (isCounted) this.useCounts.set(use.path, (this.useCounts.get(use.path) ?? 0) + 1);
  }

  private trackRequires(): void {
    const resolved = new Map<string, string>();
    aroundRequires((specifier, parent, proceed) => {
      const from = parent?.filename ?? '';
      const byProject = isTracked(from);
      const staysInPackage = !byProject && specifier.startsWith('.') && !isTracked(resolve(dirname(from), specifier));
      if (!this.isRunning || staysInPackage || isBuiltin(specifier)) return proceed();
      const key = `${from}\0${specifier}`;
      const known = resolved.get(key);
      const file = known !== undefined && cached(known) ? known : resolveFrom(from, specifier);
      if (file !== undefined) resolved.set(key, file);

      if (byProject) this.add({ user: from, kind: 'specifier', path: from, specifier });
      if (file !== undefined && isTracked(file)) {
        const byPackage = !byProject && from !== '' && !from.startsWith(projectMocha().dir) && !isRelmodFile(from);
        const user = byProject ? from : byPackage && this.isLoadingPackage() ? PROCESS : this.currentUser();
        this.add({ user, kind: 'module', path: file, byPackage });
      } else if (file === undefined && !byProject && isTracked(specifier)) {
        this.add({ user: this.currentUser(), kind: 'specifier', path: specifier, specifier });
      }
      if (file === undefined || cached(file)) return proceed();
      const startsPackage = !isTracked(file) && this.loading.every(isTracked);
      const endPackageLoad = startsPackage ? this.leftovers?.beginPackageLoad() : undefined;
      this.loading.push(file);
      try {
        return proceed();
      } finally {
        this.loading.pop();
        endPackageLoad?.();
      }
    });
  }

  /** A spec, or a helper beside it, can stub only what it has required. */
  private watchSpecImports(): void {
    aroundRequires((specifier, parent, proceed) => {
      const exports = proceed();
      const from = parent?.filename ?? '';
      if (this.isRunning && this.specFolders.some((folder) => from.startsWith(folder)) && isTracked(from))
        this.leftovers?.watchExports(exports, specifier);
      return exports;
    });
  }

  private recordRead({ kind, path, scripts }: DiskRead): void {
    const own = scripts.filter(isTracked);
    // mocha itself looks for the spec files, and for those that `--require` names.
    if (own.length === 0 && (scripts[0]?.startsWith(projectMocha().dir) || scripts.some(isMochaSearch))) return;
    const byPackage = !isTracked(scripts[0] ?? '');
    // ES modules are not in `loading`, but one that is being evaluated is the outermost of the project's frames.
    const isEvaluating = this.phase === 'load' || scripts.includes('node:internal/modules/esm/module_job');
    const evaluating = this.loading.length === 0 && isEvaluating ? own.at(-1) : undefined;
    const user = this.isLoadingPackage() ? PROCESS : this.currentUser();
    for (const each of evaluating === undefined ? [user] : [user, evaluating]) {
      this.add({ user: each, kind, path, byPackage });
    }
  }

  private trackProcesses(): void {
    const record = (): void => {
      if (!this.isRunning) return;
      // A compiler may start a process of its own while it loads a file, as tsx does.
      const caller = stackScripts(40).find((script) => isTracked(script) || script.startsWith('node:internal/modules'));
      if (!caller?.startsWith('node:')) this.add({ user: this.currentUser(), kind: 'child', path: '' });
    };
    for (const name of PROCESS_STARTERS) {
      patch(childProcess, name, (proceed) => {
        record();
        return proceed();
      });
    }
    syncBuiltinESMExports();
  }
}

function isMochaSearch(script: string): boolean {
  return script.startsWith(projectMocha().dir) && /[\\/]((lookup|collect)-files|utils)\.c?js$/.test(script);
}

/** Asks Node, so that a resolver that the project has installed takes part. */
function resolveFrom(from: string, specifier: string): string | undefined {
  try {
    const parent = isAbsolute(from) ? from : resolve('index.js');
    const file = createRequire(parent).resolve(specifier);
    // In a warm process, Node's cache may name a file that has been deleted.
    return !isTracked(file) || kindOnDisk(file) ? file : resolution(dirname(parent), specifier).readFresh();
  } catch {
    return undefined;
  }
}
