/** Has the worker run specs, records the result, and replaces the worker whenever a cold run could differ. */
import { isBuiltin } from 'node:module';
import { formatFileList, log } from '../../common/messages';
import { type Detail, PROCESS, type RunRequest, type RunResult } from '../protocol';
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
  /** A warm run has been seen to differ from a cold one, so no worker is used twice. */
  private isAlwaysCold = false;
  /** The worker has done a run. */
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
    detail: Detail,
  ): Promise<'done' | 'aborted' | 'more'> {
    const files = [...new Set([...graph.shared, ...specs])];
    const startedAt = Date.now();
    const usedBefore = [...this.usedByPackages];
    // A warm worker goes on counting calls, and only those counts would show that a package ran old code.
    let result = await this.ask(graph, { files, grep, detail }, { cold: detail === 'files' });
    if (result !== 'aborted' && (await this.differsFromCold(graph, record, files, result, grep))) {
      await this.restart();
      result = await this.ask(graph, { files, grep, detail });
    }
    if (result !== 'aborted' && result?.mayBeSlowedDown) {
      log(`running again: ${TIMED_OUT}`);
      await this.restart();
      result = await this.ask(graph, { files, grep, detail: 'files' });
    }
    if (result === 'aborted') return result;

    this.lastFailed = result?.failed ?? files;
    const kept = new Set(result?.wasWarm ? usedBefore : []);
    const { code, signal } = this.worker.exitStatus ?? {};
    if (!result) log(`the run ended early, with ${signal ?? `exit code ${code}`}`);
    else if (result.unloadable.length > 0) log(`${formatFileList(result.unloadable)} failed to load`);
    // The new worker starts while the run is recorded.
    await this.restartIfNeeded(graph, specs, result);
    for (const file of files) {
      const failures = result?.failedTests.filter(({ spec }) => spec === file).map(({ title }) => title) ?? [];
      if (failures.length > 0 || grep === undefined) this.failedTests.set(file, failures);
    }
    const run = { suite: graph.suite, files, shared: graph.shared, startedAt, observation: result };
    return record.update(run, kept) ? 'more' : 'done';
  }

  /** Runs `specs` without printing anything, and returns those that failed. With `'functions'`, records the rest. */
  async check(graph: SpecGraph, record: SpecRecord, specs: string[], detail: Detail): Promise<string[] | 'aborted'> {
    const { suite, shared } = graph;
    const startedAt = Date.now();
    const usedBefore = new Set(this.usedByPackages);
    const request = { files: [...new Set([...shared, ...specs])], quiet: true, detail };
    let result = await this.ask(graph, request);
    if (result !== 'aborted' && result?.retry) result = await this.ask(graph, request, { cold: true });
    if (result === 'aborted') return result;
    await this.restartIfNeeded(graph, specs, result);
    if (!result) return specs;
    // A silent run never clears a reason to run a spec.
    const files = result.passed.filter((file) => record.reasonsFor(file).length === 0);
    if (result.coverage && shared.every((file) => files.includes(file))) {
      record.update({ suite, files, shared, startedAt, observation: result, replacesRecord: true }, usedBefore);
      record.save();
    }
    return result.failed;
  }

  private async ask(
    graph: SpecGraph,
    request: Omit<RunRequest, 'type'>,
    { cold = false } = {},
  ): Promise<RunResult | 'aborted' | undefined> {
    const run = (this.current = { aborted: false });
    if (cold && this.isWarm) await this.restart();
    if (run.aborted) {
      this.current = undefined;
      return 'aborted';
    }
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
    const old = result.coverage?.scripts.find(({ file, length }) => length === undefined && this.edited.has(file));
    if (old) {
      log(`running again in a new process: a package kept the old code of ${formatFileList([old.file])}`);
      return (this.isAlwaysCold = true);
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
    return (this.isAlwaysCold = true);
  }

  private async restartIfNeeded(graph: SpecGraph, specs: string[], result: RunResult | undefined): Promise<void> {
    const hasUnseenImports = !result?.tracksImports && graph.dependenciesOf(specs).some(hasDynamicImport);
    if (!result || result.needsNewProcess || hasUnseenImports || graph.hasPreloads || this.isAlwaysCold)
      await this.restart();
  }

  private restart(): Promise<void> {
    this.usedByPackages.clear();
    this.edited.clear();
    this.isWarm = false;
    return this.worker.restart();
  }
}
