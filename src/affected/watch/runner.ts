/** Has the worker run specs, records the result, and replaces the worker whenever a cold run could differ. */
import { isBuiltin } from 'node:module';
import { formatFileList, log } from '../../common/messages';
import { PROCESS, type RunRequest, type RunResult, type Script } from '../protocol';
import { type SpecRecord, TIMED_OUT } from '../record/record';
import { isConfiguration } from '../select/select';
import type { SpecGraph } from '../select/spec-graph';
import { hasDynamicImport } from '../select/unknown-dependencies';
import { WorkerProcess } from '../worker-process';

/** Packages that nearly every spec uses, and that keep nothing from one run to the next by themselves. */
const STATELESS = /^(mocha|chai|assert|should|expect\.js)($|\/)/;

export class Runner {
  readonly worker: WorkerProcess;
  /** The full titles of the tests that failed, for each spec. A spec that could not load has none. */
  readonly failedTests = new Map<string, string[]>();
  private lastFailed: readonly string[] = [];
  private current: { aborted: boolean } | undefined;
  /** The paths that packages in this worker have read or loaded. They may still hold the old content. */
  private readonly usedByPackages = new Set<string>();
  /** The files that were saved since this worker's first run. */
  private readonly edited = new Set<string>();
  /** The specs whose warm run has been seen to differ from a cold one. A run with any of them gets a new worker. */
  private readonly needColdRun = new Set<string>();
  private isWarm = false;

  constructor(mochaArgs: readonly string[]) {
    this.worker = new WorkerProcess('watch', mochaArgs);
  }

  /** Whether the spec failed in the latest run. */
  failedLast(spec: string): boolean {
    return this.lastFailed.includes(spec);
  }

  abort(): void {
    if (!this.current) return;
    this.current.aborted = true;
    this.worker.abort();
  }

  /** Replaces the worker if it could still hold one of the `changed` files. Returns whether it did. */
  async prepareFor(graph: SpecGraph, changed: readonly string[]): Promise<boolean> {
    for (const file of changed) this.edited.add(file);
    const isHeld = (file: string): boolean => isConfiguration(file) || this.usedByPackages.has(file);
    if (!changed.some(isHeld) && !graph.withDependents(changed).has(PROCESS)) return false;
    await this.restart();
    return true;
  }

  /** Returns `'more'` if the run showed that other specs must run too. */
  async run(
    graph: SpecGraph,
    record: SpecRecord,
    specs: string[],
    grep: string | undefined,
  ): Promise<'done' | 'aborted' | 'more'> {
    const ordered = graph.inMochaOrder([...graph.shared, ...specs]);
    const files = graph.shared.some((file) => graph.specs.includes(file)) ? ordered : [...graph.shared, ...specs];
    const startedAt = Date.now();
    if (this.isWarm && files.some((file) => this.needColdRun.has(file))) await this.restart();
    const usedBefore = [...this.usedByPackages];
    let result = await this.ask(graph, { files, grep, detail: 'functions' });
    if (result !== 'aborted' && (await this.differsFromCold(graph, record, files, result, grep))) {
      await this.restart();
      result = await this.ask(graph, { files, grep, detail: 'functions' });
    }
    if (result !== 'aborted' && result?.mayBeSlowedDown) {
      log(`running again: ${TIMED_OUT}`);
      await this.restart();
      result = await this.ask(graph, { files, grep, detail: 'files' });
    }
    if (result === 'aborted') return result;

    this.lastFailed = result?.failed ?? files;
    const keptPaths = new Set(result?.wasWarm ? usedBefore : []);
    const { code, signal } = this.worker.exitStatus ?? {};
    if (!result) log(`the run ended early, with ${signal ?? `exit code ${code}`}`);
    else if (result.unloadable.length > 0) log(`${formatFileList(result.unloadable)} failed to load`);
    // The new worker starts while the run is recorded.
    await this.restartIfNeeded(graph, specs, result);
    for (const file of files) {
      const failures = result?.failedTests.filter(({ spec }) => spec === file).map(({ title }) => title) ?? [];
      if (failures.length > 0 || grep === undefined) this.failedTests.set(file, failures);
    }
    const { suite, shared } = graph;
    const isLikeMocha = suite.parallel || (!result?.wasWarm && files.every((file, n) => file === ordered[n]));
    // These specs may be what makes an unconfirmed one fail, so they run with it.
    const isUnconfirmed = !isLikeMocha || record.unconfirmed.some((file) => !files.includes(file));
    return record.update({ suite, files, shared, startedAt, observation: result, isUnconfirmed, keptPaths });
  }

  private async ask(graph: SpecGraph, request: Omit<RunRequest, 'type'>): Promise<RunResult | 'aborted' | undefined> {
    const run = (this.current = { aborted: false });
    this.isWarm = true;
    const result = await this.worker.run(request);
    this.current = undefined;
    for (const { path, byPackage } of result?.uses ?? []) if (byPackage) this.usedByPackages.add(path);
    if (!run.aborted) return result;
    await this.restartIfNeeded(graph, request.files, result);
    return 'aborted';
  }

  /** Whether the result of a warm run cannot be trusted, so that the run has to be repeated in a new process. */
  private async differsFromCold(
    graph: SpecGraph,
    record: SpecRecord,
    files: string[],
    result: RunResult | undefined,
    grep: string | undefined,
  ): Promise<boolean> {
    if (!result?.wasWarm) return false;
    if (result.retry) return true;
    if (result.mayBeSlowedDown) return false; // It is repeated anyway.
    const { scripts = [], periods = [] } = result.coverage ?? {};
    const old = scripts.filter(({ file, length }) => length === undefined && this.edited.has(file));
    if (old.length > 0) {
      log(
        `running again in a new process: a package kept the old code of ${formatFileList(old.map(({ file }) => file))}`,
      );
      const withOld = periods.filter(({ ran }) => ran.some(({ script }) => old.includes(scripts[script] as Script)));
      const users = files.filter((file) => withOld.some((period) => period.users.includes(file)));
      // Code that ran for no one spec, as in a root hook, would be there in any run.
      for (const file of users.length > 0 ? users : graph.specs) this.needColdRun.add(file);
      return true;
    }
    const isNew = (file: string): boolean =>
      record.specs.get(file)?.status !== 'failed' && !result.unloadable.includes(file);
    const failures = result.failed.filter(isNew);
    const hasState = (name: string): boolean => !isBuiltin(name) && !STATELESS.test(name);
    if (failures.length === 0 || !graph.dependenciesOf(failures).some(({ packages }) => packages.some(hasState)))
      return false;
    await this.restart();
    // The specs before a failure may be its cause, so they run too.
    const cold = await this.ask(graph, {
      files: files.slice(0, files.findLastIndex((file) => failures.includes(file)) + 1),
      grep,
      quiet: true,
      detail: 'files',
    });
    if (cold === 'aborted' || !cold) return false;
    result.needsNewProcess = cold.needsNewProcess;
    const passing = failures.filter((file) => !cold.failed.includes(file));
    if (passing.length === 0) return false;
    log(`running again: ${formatFileList(passing)} passed in a new process`);
    for (const file of passing) this.needColdRun.add(file);
    return true;
  }

  private async restartIfNeeded(graph: SpecGraph, specs: string[], result: RunResult | undefined): Promise<void> {
    const hasUnseenImports = !result?.tracksImports && graph.dependenciesOf(specs).some(hasDynamicImport);
    if (!result || result.needsNewProcess || hasUnseenImports || graph.hasPreloads) await this.restart();
  }

  restart(): Promise<void> {
    this.usedByPackages.clear();
    this.edited.clear();
    this.isWarm = false;
    return this.worker.restart();
  }
}
