/** `relmod test --watch`: waits for a change or a key, selects the specs, has them run, and repeats. */
import { sep } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../common/errors';
import { displayPath, formatFileList, log, pluralize } from '../../common/messages';
import { beginCheck } from '../../files/change-source';
import { awaitSaves, delay } from '../../files/saves';
import { kindOnDisk } from '../../files/stamp';
import { runBuild } from '../build';
import type { Detail, Suite } from '../protocol';
import { isOwnOutput } from '../record/project-files';
import { SpecRecord } from '../record/record';
import { type ChangeFinder, type TestRequest, filesAt, requestedChanges } from '../request';
import { ignoredAmong } from '../select/git';
import { type Reasons, isConfiguration, logReasons, selectSpecs } from '../select/select';
import { SpecGraph } from '../select/spec-graph';
import { startsProcesses } from '../select/unknown-dependencies';
import { KEYS_HELP, KEYS_HINT, type Key, onKey } from './keys';
import { Outputs } from './outputs';
import { Runner } from './runner';
import { Watcher } from './watcher';

/** One save causes several events. Collect them until there is a pause of `QUIET_MS`, for up to `MAX_WAIT_MS`. */
const QUIET_MS = 3;
const MAX_WAIT_MS = 200;
/** A build is repeated if files change meanwhile. Those that change every time are its own output. */
const MAX_BUILDS = 3;
/** With fewer specs than this, recording their functions costs less than the new process that avoids it. */
const MANY_SPECS = 30;
const CLEAR_SCREEN = '\x1b[2J\x1b[3J\x1b[H';

/** Why a cycle runs, apart from changed files. `more` follows a run which showed that other specs must run. */
type Trigger = 'start' | 'all' | 'failed' | 'filter' | 'rerun' | 'more';

const escapeRegExp = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

export class Watch {
  private readonly request: TestRequest;
  private readonly outputs = new Outputs();
  private readonly watcher: Watcher;
  private readonly runner: Runner;
  /** Of the last cycle. `graph` is `undefined` while mocha's configuration is broken. */
  private graph: SpecGraph | undefined;
  private record: SpecRecord | undefined;
  private lastRun: { specs: string[]; grep: string | undefined } | undefined;
  private readonly filters: { files?: RegExp; tests?: RegExp } = {};

  // Work for the next cycle.
  private trigger: Trigger | undefined = 'start';
  /** The changes given with `--related` or `--changed`, which apply to the first cycle only. */
  private initialChanges: ChangeFinder | undefined;
  private readonly changed = new Set<string>();
  /** Changes that no cycle has dealt with, because the build failed or the configuration is broken. */
  private readonly heldBack = new Set<string>();
  private needsBuild = true;
  private anyCreated = false;
  private interruptedSpecs: string[] = [];
  /** Specs that load a changed file without running the changed code. They are checked when there is nothing else to do. */
  private readonly unchecked = new Set<string>();
  /** Specs that are recorded by whole files, until the same background run records their functions. */
  private readonly awaitingDetail = new Set<string>();

  private isChecking = false;
  private hasNewEvent = false;
  private isCollecting = false;
  private isQuitting = false;
  private wake: () => void = () => {};

  constructor(request: TestRequest) {
    this.request = request;
    this.initialChanges = requestedChanges(request);
    this.runner = new Runner(request.args);
    this.runner.worker.onWrite = (path) => this.outputs.written.add(path);
    this.watcher = new Watcher(() => void this.onFileEvent());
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
      this.logSummary();
      await this.checkOtherSpecs().catch(report);
    }
  }

  private hasWork(): boolean {
    return this.trigger !== undefined || this.changed.size > 0;
  }

  private failingSpecs(): string[] {
    return this.graph?.specs.filter((spec) => this.record?.specs.get(spec)?.status === 'failed') ?? [];
  }

  private logSummary(): void {
    const failing = this.failingSpecs();
    if (failing.length > 0) log(`${pluralize(failing.length, 'spec')} failing: ${failing.map(displayPath).join(', ')}`);
    for (const [name, pattern] of Object.entries(this.filters)) log(`only ${name} that match ${pattern.source} run`);
    log(`waiting for changes (${KEYS_HINT})`);
  }

  private press(key: Key): void {
    if (key.name === 'quit' || key.name === 'interrupt') return this.quit(key.name === 'quit' ? 0 : 130);
    if (key.name === 'help') return void process.stderr.write(KEYS_HELP);
    if ('pattern' in key) {
      if (key.pattern === '') delete this.filters[key.name];
      else this.filters[key.name] = patternOf(key.pattern);
    } else if (key.name === 'all') {
      delete this.filters.files;
      delete this.filters.tests;
    }
    this.trigger = 'pattern' in key ? 'filter' : key.name;
    if (this.isChecking) this.runner.abort();
    this.wake();
  }

  private quit(code: number): void {
    const { worker } = this.runner;
    if (this.isQuitting) worker.kill('SIGKILL');
    this.isQuitting = true;
    this.runner.abort();
    void worker.close().then(() => process.exit(code));
  }

  private async onFileEvent(): Promise<void> {
    this.hasNewEvent = true;
    if (this.isCollecting) return;
    this.isCollecting = true;
    const deadline = performance.now() + MAX_WAIT_MS;
    while (this.hasNewEvent && performance.now() < deadline) {
      this.hasNewEvent = false;
      await delay(QUIET_MS);
      await this.awaitUserSaves();
    }
    this.isCollecting = false;
    const changed = this.takeChanges();
    // The rest of a run would test old code. Aborting is also how a save ends a run that hangs.
    const isUserSave = (file: string): boolean => !this.outputs.isWritten(file) && !this.outputs.keepsChanging(file);
    if (changed.some((file) => (this.isChecking || this.graph?.isModule(file)) && isUserSave(file)))
      this.runner.abort();
    this.wake();
  }

  private awaitUserSaves(): Promise<void> | undefined {
    return awaitSaves(this.watcher.pendingFiles().filter((file) => !this.outputs.isWritten(file)));
  }

  private takeChanges(): string[] {
    const { changed: all, anyCreated } = this.watcher.takeChanges();
    const changed = all.filter((file) => !isOwnOutput(file));
    for (const file of changed) this.changed.add(file);
    this.anyCreated ||= anyCreated;
    return changed;
  }

  /** Takes the changes whose events are still on their way. */
  private async settle(): Promise<void> {
    await nextTurn();
    await this.awaitUserSaves();
    for (const path of this.outputs.written) this.watcher.markDirty(path);
    this.takeChanges();
  }

  /** Moves the changes so far to `heldBack`, and returns them. */
  private holdChanges(): string[] {
    const changed = [...this.changed];
    this.changed.clear();
    for (const file of changed) this.heldBack.add(file);
    return changed;
  }

  /** Returns whether the build succeeded. */
  private async build(command: string): Promise<boolean> {
    for (let builds = 1; ; builds++) {
      const code = await runBuild(command);
      await this.settle();
      const changed = this.holdChanges();
      const ignored = ignoredAmong(changed.filter((file) => file.startsWith(process.cwd() + sep)));
      if (builds < MAX_BUILDS && changed.some((file) => !ignored.has(file))) continue;
      this.needsBuild = code !== 0;
      return code === 0;
    }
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
    this.watcher.useGlobs(suite.watchFiles, suite.watchIgnore);
    beginCheck();
    this.graph = new SpecGraph(suite, this.record.shared);
    this.watcher.watchUsed([...this.graph.files.keys(), ...this.record.paths]);
    return this.graph;
  }

  /** Takes the pending work, selects the specs for it, and runs them. */
  private async cycle(): Promise<void> {
    const { before, clear } = this.request;
    const trigger = this.trigger ?? (this.graph ? undefined : 'start');
    this.trigger = undefined;
    if (clear && trigger !== 'more') process.stderr.write(CLEAR_SCREEN);
    if (this.holdChanges().length > 0 || trigger !== 'more') this.needsBuild = true;
    if (before !== undefined && this.needsBuild && !(await this.build(before))) return;

    const saved = [...this.heldBack];
    // A build may add spec files to a folder that is not watched yet.
    const onlyEdits = !trigger && !before && !this.anyCreated && saved.every((file) => kindOnDisk(file) === 'file');
    this.anyCreated = false;
    const knownSpecs = new Set(this.graph?.specs);
    let graph = await this.buildGraph(onlyEdits ? this.graph?.suite : undefined);
    if (!graph) return;
    // A changed symbolic link also counts as a change to the files that it points to.
    const savedWithTargets = saved.flatMap((path) => [path, ...(filesAt(path, 'exact') ?? [])]);
    if (await this.runner.prepareFor(graph, savedWithTargets)) graph = await this.buildGraph();
    if (!graph) return;
    const changed = [...new Set([...(this.initialChanges?.(graph) ?? []), ...savedWithTargets])];
    const record = this.record as SpecRecord;
    const editedCode = record.refresh();
    record.addShared(graph.shared);

    const reasons = this.select(graph, record, trigger, changed, knownSpecs);
    this.initialChanges = undefined;
    this.heldBack.clear();
    const specs = [...reasons.keys()];
    this.announce(trigger, specs.length, graph.specs.length, changed);
    if (this.request.why) logReasons(reasons);
    // An edit to a comment needs no check.
    for (const spec of record.specsLoading(editedCode)) this.unchecked.add(spec);
    const grep = this.grepFor(trigger, specs);
    // `more` may follow a failure in the background, which another background run would only repeat.
    const recordsLater = trigger !== 'more' && grep === undefined && isSlowToRecord(graph, record, specs);
    if (specs.length > 0) await this.run(graph, record, specs, grep, recordsLater ? 'files' : 'functions');
    // The tests that failed may pass now, and only a run of the whole spec shows that the spec does.
    const fixed = trigger === 'failed' && grep ? specs.filter((spec) => !this.runner.failedLast(spec)) : [];
    record.invalidate(fixed, 'the tests that failed have passed');
    if (fixed.length > 0 && !this.filters.tests) this.trigger ??= 'more';
    record.save();
  }

  /** The specs nearest to a change come first, unless mocha sorts them. */
  private select(
    graph: SpecGraph,
    record: SpecRecord,
    trigger: Trigger | undefined,
    changed: string[],
    knownSpecs: ReadonlySet<string>,
  ): Reasons {
    const unproven = graph.specs.filter((spec) => record.specs.get(spec)?.status !== 'passed');
    const byGraph: Reasons =
      unproven.length > 0 || this.initialChanges ? selectSpecs(graph, changed).reasons : new Map();
    const reasonsFor = (spec: string): string[] => {
      const { status, changes = [] } = record.specs.get(spec) ?? {};
      if (this.initialChanges) return byGraph.get(spec) ?? [];
      if (trigger === 'all' || trigger === 'filter') return ['it was asked for'];
      if (trigger === 'rerun' && (this.lastRun?.specs.includes(spec) ?? true)) return ['it was in the last run'];
      if (trigger === 'failed' && status === 'failed') return ['it failed last time'];
      if (trigger === 'start' || !knownSpecs.has(spec)) return record.reasonsFor(spec);
      if (this.interruptedSpecs.includes(spec)) return [...changes, 'its last run was stopped'];
      if (changed.length === 0 && trigger !== 'more' && !this.request.before) return [];
      // The record is complete only for a spec that passed.
      return changes.length > 0 || status === 'passed' ? changes : (byGraph.get(spec) ?? []);
    };
    const nearestFirst = graph.suite.sort || trigger ? [] : graph.withDependents(changed);
    const allSpecs = new Set(graph.specs.filter((spec) => this.filters.files?.test(displayPath(spec)) ?? true));
    const ordered = [...new Set([...nearestFirst, ...allSpecs])].filter((file) => allSpecs.has(file));
    return new Map(ordered.map((spec) => [spec, reasonsFor(spec)] as const).filter(([, why]) => why.length > 0));
  }

  private grepFor(trigger: Trigger | undefined, specs: string[]): string | undefined {
    if (trigger === 'rerun' && this.lastRun) return this.lastRun.grep;
    const titles = trigger === 'failed' ? specs.map((spec) => this.runner.failedTests.get(spec) ?? []) : [[]];
    if (titles.some((each) => each.length === 0)) return this.filters.tests?.source;
    return `^(${titles.flat().map(escapeRegExp).join('|')})( |$)`;
  }

  private announce(trigger: Trigger | undefined, count: number, total: number, changed: string[]): void {
    const share = `${count} of ${pluralize(total, 'spec')}`;
    const cause = formatFileList(changed);
    if (total === 0) log('mocha finds no specs');
    else if (trigger === 'failed')
      log(count > 0 ? `running ${pluralize(count, 'spec')} that failed` : 'no spec has failed');
    else if (changed.length > 0 && trigger !== 'all')
      log(count > 0 ? `running ${share}, affected by ${cause}` : `${share} affected by ${cause}`);
    else if (count === total) log(`running all ${pluralize(total, 'spec')}`);
    else if (count > 0) log(`running ${share}`);
    else
      log(
        trigger === 'start'
          ? `${share} affected: nothing that they use has changed since they passed`
          : 'no spec matches',
      );
  }

  private async run(
    graph: SpecGraph,
    record: SpecRecord,
    specs: string[],
    grep: string | undefined,
    detail: Detail,
  ): Promise<void> {
    this.lastRun = { specs, grep };
    const outcome = await this.runner.run(graph, record, specs, grep, detail);
    if (this.isQuitting) return;
    this.interruptedSpecs = outcome === 'aborted' ? specs : [];
    if (outcome === 'aborted') log('stopped the run because a file changed');
    if (outcome === 'more') this.trigger ??= 'more';
    for (const spec of specs) this.unchecked.delete(spec);
    if (detail === 'files') for (const spec of specs) this.awaitingDetail.add(spec);
    this.watcher.watchUsed([...record.paths].filter((path) => !this.outputs.isWritten(path)));
    await this.dropOutputs(graph, specs);
  }

  /**
   * A spec can use a value that an earlier spec computed and cached, and the record would not show it. So the other
   * specs that load a changed file run too, silently. One that fails runs again, and is reported as usual.
   * The same run records the functions of the specs in `awaitingDetail`.
   */
  private async checkOtherSpecs(): Promise<void> {
    const { graph, record, unchecked, awaitingDetail } = this;
    const needsDetail = (spec: string): boolean => awaitingDetail.has(spec) && record?.reasonsFor(spec).length === 0;
    const specs = graph?.specs.filter((spec) => unchecked.has(spec) || needsDetail(spec)) ?? [];
    const isFiltered = Object.keys(this.filters).length > 0;
    if (!graph || !record || specs.length === 0 || isFiltered || (this.request.before && this.needsBuild)) return;
    this.isChecking = true;
    const detail = specs.some(needsDetail) ? 'functions' : 'files';
    const failed = await this.runner.check(graph, record, specs, detail).finally(() => (this.isChecking = false));
    if (this.isQuitting) return;
    await this.dropOutputs(graph, specs);
    if (failed === 'aborted') return;
    unchecked.clear();
    awaitingDetail.clear();
    if (failed.length === 0) return;
    log(`${formatFileList(failed)} failed in the background`);
    record.invalidate(failed, 'it failed in the background');
    this.trigger ??= 'more';
  }

  /** Removes the files that a run itself wrote from the pending changes, so that they do not start another run. */
  private async dropOutputs(graph: SpecGraph, specs: string[]): Promise<void> {
    await this.settle();
    const usedOtherProcesses = graph.suite.parallel || graph.dependenciesOf(specs).some(startsProcesses);
    const used = this.record?.paths;
    const isInput = (file: string): boolean =>
      graph.isModule(file) || isConfiguration(file) || (used?.has(file) === true && !this.outputs.wasEverOutput(file));
    const outputs = this.outputs.finishRun(this.changed, usedOtherProcesses ? isInput : undefined);
    for (const file of outputs) this.changed.delete(file);
  }
}

/** Recording functions slows a run down, so for most of a suite it would take longer than mocha. */
function isSlowToRecord(graph: SpecGraph, record: SpecRecord, specs: string[]): boolean {
  // No functions are recorded in parallel mode or under c8.
  if (graph.suite.parallel || process.env.NODE_V8_COVERAGE) return false;
  return specs.filter((spec) => record.specs.has(spec)).length >= Math.max(MANY_SPECS, graph.specs.length / 3);
}

/** A pattern that is not a valid regular expression is taken as plain text. */
function patternOf(text: string): RegExp {
  try {
    return new RegExp(text, 'i');
  } catch {
    return new RegExp(escapeRegExp(text), 'i');
  }
}
