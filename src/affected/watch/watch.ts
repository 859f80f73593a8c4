/** `relmod test --watch`: waits for a change or a key, selects the specs, has them run, and repeats. */
import { sep } from 'node:path';
import { messageOf } from '../../common/errors';
import { formatFileList, log } from '../../common/messages';
import { beginCheck } from '../../files/change-source';
import { kindOnDisk } from '../../files/stamp';
import { escapeRegExp } from '../../parse/text';
import { runBuild } from '../build';
import type { Suite } from '../protocol';
import { filesUnder, linkedPackages } from '../record/project-files';
import { SpecRecord } from '../record/record';
import { type ChangeFinder, type TestRequest, filesAt, requestedChanges } from '../request';
import { ignoredAmong } from '../select/git';
import { isConfiguration, logReasons } from '../select/select';
import { SpecGraph } from '../select/spec-graph';
import { startsProcesses } from '../select/unknown-dependencies';
import { BackgroundRun } from './background';
import { Changes } from './changes';
import { KEYS_HELP, type Key, onKey } from './keys';
import { announce, logSummary } from './notices';
import { Runner } from './runner';
import { type Cycle, type Filters, type Trigger, patternOf, selectForCycle } from './selection';

/** A build is repeated if files change meanwhile. Those that change every time are its own output. */
const MAX_BUILDS = 3;
const CLEAR_SCREEN = '\x1b[2J\x1b[3J\x1b[H';

interface Plan {
  specs: string[];
  /** The source of a regular expression for the titles of the tests to run. */
  grep: string | undefined;
  onlyFailedTests: boolean;
}

export class Watch {
  private readonly request: TestRequest;
  private readonly findRelated: ChangeFinder | undefined;
  private readonly runner: Runner;
  private readonly changes: Changes;
  private readonly filters: Filters = {};
  /** As of the last cycle. `graph` is `undefined` while mocha's configuration is broken. */
  private graph: SpecGraph | undefined;
  private record: SpecRecord | undefined;
  private lastPlan: Plan | undefined;
  private background: BackgroundRun | undefined;

  /** What the next cycle is for, if it is more than a save. */
  private trigger: Trigger | undefined = 'start';
  /** Specs that the next cycle has to run whatever has changed, each with why. */
  private readonly mustRun = new Map<string, string>();
  private hasSelected = false;
  private hasBuildFailed = false;
  /** Only one background failure is followed up for each save or key, or a flaky spec could keep runs going. */
  private mayRunInBackground = true;
  private isQuitting = false;
  private wake: () => void = () => {};

  constructor(request: TestRequest) {
    this.request = request;
    this.findRelated = requestedChanges(request);
    this.runner = new Runner(request.args);
    this.changes = new Changes((saved) => this.onChange(saved));
    this.runner.worker.onWrite = (path) => this.changes.outputs.written.add(path);
  }

  async forever(): Promise<never> {
    onKey((key) => this.press(key));
    process.on('SIGINT', () => this.quit(130));
    process.on('SIGTERM', () => this.quit(143));
    process.on('SIGHUP', () => this.quit(129));
    const report = (error: unknown): void => log(messageOf(error));
    for (;;) {
      while (this.isQuitting || !this.hasWork()) await new Promise<void>((wake) => (this.wake = wake));
      await this.cycle().catch(report);
      if (this.hasWork() || this.isQuitting) continue;
      const failing = this.graph?.specs.filter((spec) => this.record?.specs.get(spec)?.status === 'failed');
      logSummary(failing ?? [], this.filters);
      await this.confirmInBackground().catch(report);
    }
  }

  private hasWork(): boolean {
    return this.trigger !== undefined || this.changes.hasFresh;
  }

  private onChange(saved: readonly string[]): void {
    const isModule = (file: string): boolean => this.graph?.isModule(file) === true;
    // A process that a spec started may be writing its usual output.
    if (saved.some((file) => isModule(file) || !this.changes.outputs.wasEverOutput(file))) this.background?.stop();
    // The rest of a run would test old code. Aborting is also how a save ends a run that hangs.
    if (saved.some(isModule)) this.runner.abort();
    this.wake();
  }

  private press(key: Key): void {
    if (key.name === 'quit' || key.name === 'interrupt') return this.quit(key.name === 'quit' ? 0 : 130);
    if (key.name === 'help') return void process.stderr.write(KEYS_HELP);
    if ('pattern' in key) {
      this.filters[key.name] = key.pattern === '' ? undefined : patternOf(key.pattern);
    } else if (key.name === 'all') {
      this.filters.files = this.filters.tests = undefined;
    }
    this.trigger = 'pattern' in key ? 'filter' : key.name;
    this.background?.stop();
    this.wake();
  }

  private quit(code: number): void {
    const { worker } = this.runner;
    if (this.isQuitting) worker.kill('SIGKILL');
    this.isQuitting = true;
    this.runner.abort();
    this.background?.stop();
    void Promise.all([worker.close(), this.background?.result]).then(() => process.exit(code));
  }

  /** Takes the pending work, selects the specs for it, and runs them. */
  private async cycle(): Promise<void> {
    const { before, clear, why } = this.request;
    const trigger = this.trigger ?? (this.graph ? 'save' : 'start');
    this.trigger = undefined;
    const isByUser = this.changes.accept().length > 0 || trigger !== 'follow-up';
    this.mayRunInBackground ||= isByUser;
    if (clear && trigger !== 'follow-up') process.stderr.write(CLEAR_SCREEN);
    if (before !== undefined && isByUser) this.hasBuildFailed = !(await this.build(before));
    const cycle = this.hasBuildFailed ? undefined : await this.prepare(trigger);
    if (!cycle) return;

    const { reasons, hidden } = selectForCycle(cycle, this.filters);
    this.hasSelected = true;
    this.changes.finish();
    const plan = this.planFor(trigger, [...reasons.keys()]);
    announce(cycle, { count: reasons.size, hidden, onlyFailedTests: plan.onlyFailedTests });
    if (why) logReasons(cycle.record.withSharedSpecs(reasons));
    if (reasons.size > 0) await this.run(cycle, plan);
    cycle.record.save();
  }

  /** Returns whether the build succeeded. */
  private async build(command: string): Promise<boolean> {
    for (let builds = 1; ; builds++) {
      const code = await this.changes.pausedDuring(() => runBuild(command));
      // A file that is gone needs no build, and git cannot always tell whether it was ignored.
      const changed = this.changes.accept().filter((file) => kindOnDisk(file));
      const ignored = ignoredAmong(changed.filter((file) => file.startsWith(process.cwd() + sep)));
      const sources = changed.filter((file) => !ignored.has(file));
      if (builds === MAX_BUILDS || sources.length === 0 || this.isQuitting) return code === 0;
      log(`building again: ${formatFileList(sources)} changed meanwhile. List the build's output in .gitignore.`);
    }
  }

  /** Brings the graph, the worker and the record up to date. Returns `undefined` if mocha's configuration is broken. */
  private async prepare(trigger: Trigger): Promise<Cycle | undefined> {
    const { files, anyCreated } = this.changes.current();
    // A build may add spec files to a folder that is not watched yet.
    const onlyEdits =
      trigger === 'save' && !this.request.before && !anyCreated && files.every((file) => kindOnDisk(file) === 'file');
    const knownSpecs = new Set(this.graph?.specs);
    let graph = await this.buildGraph(onlyEdits ? this.graph?.suite : undefined);
    // A changed symbolic link also counts as a change to the files that it points to.
    const saved = files.flatMap((path) => [path, ...(filesAt(path, 'exact') ?? [])]);
    if (graph && (await this.runner.prepareFor(graph, saved))) graph = await this.buildGraph();
    const { record, mustRun } = this;
    if (!graph || !record) return undefined;

    const related = this.hasSelected ? undefined : this.findRelated?.(graph);
    const changed = [...new Set([...(related ?? []), ...saved])];
    record.refresh();
    record.addShared(graph.shared);
    record.planConfirmation();
    const lastSpecs = this.lastPlan?.specs;
    return { trigger: related ? 'related' : trigger, graph, record, changed, knownSpecs, mustRun, lastSpecs };
  }

  /** Pass `knownSuite` to skip asking mocha for its specs again. */
  private async buildGraph(knownSuite?: Suite): Promise<SpecGraph | undefined> {
    const { worker } = this.runner;
    this.graph = undefined;
    // A bad Node flag may be what killed the worker, so flags are kept only if the configuration is unchanged.
    if (worker.exitStatus) await worker.restart(knownSuite?.nodeFlags ?? []);
    const suite = knownSuite ?? (await worker.describe());
    if (!suite) return undefined;
    if (this.record?.fingerprint !== suite.fingerprint) this.record = new SpecRecord(suite);
    this.changes.watcher.useGlobs(suite.watchFiles, suite.watchIgnore);
    beginCheck();
    this.graph = new SpecGraph(suite, this.record.shared);
    this.changes.watcher.watchUsed(this.graph.files.keys());
    this.watchInputs(this.record);
    return this.graph;
  }

  private watchInputs(record: SpecRecord): void {
    const { watcher, outputs } = this.changes;
    const isOutside = (dir: string): boolean => !(dir + sep).startsWith(process.cwd() + sep);
    const linked = record.usesEveryFile ? linkedPackages().filter(isOutside).flatMap(filesUnder) : [];
    watcher.watchUsed([...record.paths, ...linked].filter((path) => !outputs.isWritten(path)));
  }

  private planFor(trigger: Trigger, specs: string[]): Plan {
    if (trigger === 'rerun' && this.lastPlan) return { ...this.lastPlan, specs };
    const titles = specs.map((spec) => this.runner.failedTests.get(spec) ?? []);
    // A spec that could not load has no failed tests to name.
    const onlyFailedTests = trigger === 'failed' && titles.every((each) => each.length > 0);
    const grep = onlyFailedTests ? `^(${titles.flat().map(escapeRegExp).join('|')})( |$)` : this.filters.tests?.source;
    return { specs, grep, onlyFailedTests };
  }

  private async run({ graph, record }: Cycle, plan: Plan): Promise<void> {
    const { specs, grep, onlyFailedTests } = (this.lastPlan = plan);
    const outcome = await this.runner.run(graph, record, specs, grep);
    if (this.isQuitting) return;
    this.mustRun.clear();
    if (outcome === 'aborted') {
      for (const spec of specs) this.mustRun.set(spec, 'its last run was stopped');
      log('stopped the run because a file changed');
    }
    // The tests that failed may pass now, and only a run of the whole spec shows that the spec does.
    const fixed = onlyFailedTests ? specs.filter((spec) => !this.runner.failedLast(spec)) : [];
    record.invalidate(fixed, 'the tests that failed have passed');
    if (outcome === 'more' || (fixed.length > 0 && !this.filters.tests)) this.trigger ??= 'follow-up';
    this.watchInputs(record);
    await this.dropOutputs(graph, specs);
  }

  /** A spec that fails in the background runs again in a new worker, and is reported as usual. */
  private async confirmInBackground(): Promise<void> {
    const { graph, record, filters } = this;
    if (!graph || !record || filters.files || filters.tests || this.hasBuildFailed || !this.mayRunInBackground) return;
    const unconfirmed = new Set(record.unconfirmed);
    const specs = graph.specs.filter((spec) => unconfirmed.has(spec));
    if (specs.length === 0) return;
    this.background = new BackgroundRun(this.request.args, graph, specs, this.runner.worker.onWrite);
    const result = await this.background.result.finally(() => (this.background = undefined));
    if (this.isQuitting) return;
    await this.dropOutputs(graph, specs);
    if (result === 'stopped' || this.changes.hasFresh) return;
    const failed = result.filter((spec) => record.specs.get(spec)?.status === 'passed');
    record.confirm(specs, failed);
    record.save();
    if (failed.length === 0) return;
    log(`${formatFileList(failed)} failed in the background, in a new process`);
    for (const spec of failed) this.mustRun.set(spec, 'it failed in the background');
    this.mayRunInBackground = false;
    this.trigger ??= 'follow-up';
    await this.runner.restart();
  }

  private dropOutputs(graph: SpecGraph, specs: string[]): Promise<void> {
    const usedOtherProcesses = graph.suite.parallel || graph.dependenciesOf(specs).some(startsProcesses);
    const used = this.record?.paths;
    const { outputs } = this.changes;
    const isInput = (file: string): boolean =>
      graph.isModule(file) || isConfiguration(file) || (used?.has(file) === true && !outputs.wasEverOutput(file));
    return this.changes.dropOutputs(usedOtherProcesses ? isInput : undefined);
  }
}
