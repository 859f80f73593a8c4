/** Records what each spec runs, loads and reads, for `--affected` and `--watch`. */
import childProcess from 'node:child_process';
import { createRequire, isBuiltin, syncBuiltinESMExports } from 'node:module';
import { dirname, isAbsolute, resolve } from 'node:path';
import { patch } from '../../../effects/patch';
import { stackScripts } from '../../../files/call-stack';
import { kindOnDisk } from '../../../files/stamp';
import { isRelmodFile, isTracked } from '../../../files/tracked';
import { cached } from '../../../loader/cache';
import { aroundRequires } from '../../../loader/wrappers';
import { resolution } from '../../../resolve/resolution';
import { type Detail, EVERY_RUN, type Observation, PROCESS, type Use } from '../../protocol';
import { projectMocha } from '../mocha-cli';
import { FunctionCoverage } from './coverage';
import { type DiskRead, trackDiskUse } from './disk-use';
import { Results } from './results';

const PROCESS_STARTERS = ['spawn', 'spawnSync', 'exec', 'execSync', 'execFile', 'execFileSync', 'fork'];
const MAX_SCRIPTS_KEPT = 5000;

export class Observer {
  /** Of the run in progress, or of the last one. */
  results: Results | undefined;
  /** A package added a root hook as it loaded, which it would not do in another run. */
  packageAddedHook = false;
  private coverage: FunctionCoverage | undefined;
  private isRunning = false;
  /** Whether this run's functions are recorded. */
  private isRecording = false;
  private user = EVERY_RUN;
  private phase: 'load' | 'test' = 'load';
  /** The modules that `require` is loading, outermost first. */
  private readonly loading: string[] = [];
  private uses = new Map<string, Use>();
  private readonly written = new Set<string>();
  private readonly printed = new Set<string>();

  constructor(onWrite: (path: string) => void = () => {}) {
    Results.install(() => this.results);
    this.trackRequires();
    this.trackProcesses();
    trackDiskUse({
      wantsRead: (path) => this.isRunning && !this.loading.includes(path),
      read: (read) => this.recordRead(read),
      write: (path) => {
        this.written.add(path);
        onWrite(path);
      },
    });
    patch(Function.prototype, 'toString', (proceed) => {
      const code = proceed() as string;
      if (this.isRecording && !code.endsWith('[native code] }')) this.printed.add(code);
      return code;
    });
  }

  get hasTooManyScripts(): boolean {
    return (this.coverage?.scriptsKept ?? 0) > MAX_SCRIPTS_KEPT;
  }

  begin(detail: Detail): Results {
    // c8 reads the same counters, and asking V8 resets them. So under c8, only whole files are recorded.
    const record = detail !== 'files' && !process.env.NODE_V8_COVERAGE;
    // Packages load only once, so what they read at that time holds for every run.
    this.uses = new Map([...this.uses].filter(([, use]) => use.user === PROCESS));
    this.written.clear();
    this.printed.clear();
    [this.user, this.phase, this.isRunning, this.isRecording] = [EVERY_RUN, 'load', true, record];
    if (record) (this.coverage ??= new FunctionCoverage()).begin(EVERY_RUN);
    return (this.results = new Results({
      switchTo: (user, phase) => this.switchTo(user, phase),
      addedRootHook: () => (this.packageAddedHook ||= this.isLoadingPackage()),
      keptSource: (body) => this.printed.delete(body),
    }));
  }

  finish(files: readonly string[]): Observation {
    const results = this.results as Results;
    const wasRecording = this.isRecording;
    this.isRunning = this.isRecording = false;
    // A failure in a root hook, or in a file that `--file` names, would be there whichever specs ran.
    const blamed = files.filter((file) => results.failed.has(file));
    const hasOtherFailure = results.failed.size > blamed.length || (results.hasStrayFailure && blamed.length === 0);
    return {
      passed: hasOtherFailure ? [] : results.passedAmong(files),
      failed: hasOtherFailure ? [...files] : blamed,
      mayBeSlowedDown: this.coverage !== undefined && results.hasTimeout,
      failedTests: results.failedTests,
      withRootHooks: [...results.withRootHooks],
      uses: [...this.uses.values()],
      written: [...this.written],
      coverage: wasRecording ? this.coverage?.finish(this.printed) : undefined,
    };
  }

  private switchTo(user: string, phase: 'load' | 'test'): void {
    if (user === this.user && phase === this.phase) return;
    // Whatever shares a period with the setup, or with the loading of modules, counts for many more specs.
    const mustSeparate = phase !== this.phase || user === EVERY_RUN || this.user === EVERY_RUN;
    if (this.isRecording) this.coverage?.switchTo(user, phase, mustSeparate);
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
      // What runs while a module loads counts for all its users, so keep it apart from the test that requires it.
      const isLazy = this.isRecording && this.phase === 'test' && isTracked(file) && !this.loading.some(isTracked);
      if (isLazy) this.coverage?.switchTo(this.user, 'test');
      this.loading.push(file);
      try {
        return proceed();
      } finally {
        this.loading.pop();
        if (isLazy) this.coverage?.switchTo(this.user, 'test');
      }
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
      this.add({ user: each, kind, path, byPackage, callers: [...new Set(own)] });
    }
  }

  private trackProcesses(): void {
    const record = (): void => {
      if (!this.isRunning) return;
      // A compiler may start a process of its own while it loads a file, as tsx does.
      const caller = stackScripts(40).find((script) => isTracked(script) || script.startsWith('node:internal/modules'));
      if (!caller?.startsWith('node:')) this.add({ user: this.currentUser(), kind: 'process', path: '' });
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
