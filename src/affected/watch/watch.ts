/** `relmod test --watch`: waits for a change or a key, selects the specs, has the worker run them, and repeats. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../common/errors';
import { formatFileList, log, pluralize } from '../../common/messages';
import { beginCheck } from '../../files/change-source';
import { awaitSaves, delay } from '../../files/saves';
import { kindOnDisk } from '../../files/stamp';
import type { RunResult, Suite } from '../protocol';
import { type ChangeFinder, type TestRequest, filesAt, requestedChanges } from '../request';
import { isConfiguration, logSelection, selectSpecs } from '../select/select';
import { ObservedDependencies, SpecGraph } from '../select/spec-graph';
import { hasDynamicImport, startsProcesses } from '../select/unknown-dependencies';
import { WorkerProcess } from '../worker-process';
import { KEYS_HINT, type Key, onKey } from './keys';
import { Outputs } from './outputs';
import { Watcher } from './watcher';

/** One save causes several events. Collect them until there is a pause of `QUIET_MS`, for up to `MAX_WAIT_MS`. */
const QUIET_MS = 3;
const MAX_WAIT_MS = 200;

export class Watch {
  private readonly observed = new ObservedDependencies();
  private readonly outputs = new Outputs();
  private readonly watcher: Watcher;
  private readonly worker: WorkerProcess;
  /** The graph of the last cycle. `undefined` while mocha's configuration is broken. */
  private graph: SpecGraph | undefined;
  private readonly failed = new Set<string>();

  // Work for the next cycle.
  private key: 'all' | 'failed' | undefined;
  /** The changes given with `--related` or `--changed`, which apply to the first cycle only. */
  private initialChanges: ChangeFinder | undefined;
  private readonly changed = new Set<string>();
  private anyCreated = false;
  private interruptedSpecs: string[] = [];

  private currentRun: { aborted: boolean } | undefined;
  private hasNewEvent = false;
  private isCollecting = false;
  private isQuitting = false;
  private wake: () => void = () => {};

  constructor(request: TestRequest) {
    this.initialChanges = requestedChanges(request);
    this.key = this.initialChanges ? undefined : 'all';
    this.worker = new WorkerProcess('watch', request.args);
    this.worker.onWrite = (path) => this.outputs.written.add(path);
    this.watcher = new Watcher(() => void this.onFileEvent());
  }

  async forever(): Promise<never> {
    onKey((key) => this.press(key));
    process.on('SIGINT', () => this.quit(130));
    process.on('SIGTERM', () => this.quit(143));
    process.on('SIGHUP', () => this.quit(129));
    const hasWork = (): boolean => Boolean(this.key ?? this.initialChanges) || this.changed.size > 0;
    for (;;) {
      while (this.isQuitting || !hasWork()) await new Promise<void>((wake) => (this.wake = wake));
      await this.cycle().catch((error: unknown) => log(messageOf(error)));
      this.currentRun = undefined;
      if (!hasWork() && !this.isQuitting) log(`waiting for changes (${KEYS_HINT})`);
    }
  }

  private press(key: Key): void {
    if (key === 'quit' || key === 'interrupt') return this.quit(key === 'quit' ? 0 : 130);
    this.key = key;
    this.wake();
  }

  private quit(code: number): void {
    if (this.isQuitting) this.worker.kill('SIGKILL');
    this.isQuitting = true;
    void this.worker.close().then(() => process.exit(code));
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
    if (!this.currentRun) return this.wake();
    // The rest of this run would test old code. Aborting is also how a save ends a run that hangs.
    const isUserSave = (file: string): boolean => !this.outputs.isWritten(file) && !this.outputs.keepsChanging(file);
    if (changed.some((file) => this.graph?.isModule(file) && isUserSave(file))) {
      this.currentRun.aborted = true;
      this.worker.abort();
    }
  }

  private awaitUserSaves(): Promise<void> | undefined {
    return awaitSaves(this.watcher.pendingFiles().filter((file) => !this.outputs.isWritten(file)));
  }

  private takeChanges(): string[] {
    const { changed, anyCreated } = this.watcher.takeChanges();
    for (const file of changed) this.changed.add(file);
    this.anyCreated ||= anyCreated;
    return changed;
  }

  /** Pass `knownSuite` to skip asking mocha for its specs again. */
  private async buildGraph(knownSuite?: Suite): Promise<SpecGraph | undefined> {
    this.graph = undefined;
    // A bad Node flag may be what killed the worker, so flags are kept only if the configuration is unchanged.
    if (this.worker.exitStatus) await this.worker.restart(knownSuite?.nodeFlags ?? []);
    const suite = knownSuite ?? (await this.worker.describe());
    if (!suite) return undefined;
    this.watcher.useGlobs(suite.watchFiles, suite.watchIgnore);
    beginCheck();
    this.graph = new SpecGraph(suite, this.observed);
    this.watcher.watchExternal(this.graph.files.keys());
    return this.graph;
  }

  /** Takes the pending work, selects the specs for it, and runs them. */
  private async cycle(): Promise<void> {
    const { key, initialChanges, anyCreated } = this;
    const saved = [...this.changed];
    const runsAll = key === 'all' || (!this.graph && !initialChanges);
    this.key = this.initialChanges = undefined;
    this.changed.clear();
    this.anyCreated = false;
    for (const file of saved) this.observed.forget(file);

    const onlyEdits = !key && !anyCreated && saved.every((file) => kindOnDisk(file) === 'file');
    let graph = await this.buildGraph(onlyEdits ? this.graph?.suite : undefined);
    if (!graph) return;
    // A changed symbolic link also counts as a change to the files that it points to.
    const savedWithTargets = saved.flatMap((path) => [path, ...(filesAt(path, 'exact') ?? [])]);
    const changed = [...new Set([...(initialChanges?.(graph) ?? []), ...savedWithTargets])];
    const selection = selectSpecs(graph, changed, anyCreated);
    if (selection.restart && !initialChanges) {
      await this.worker.restart();
      graph = await this.buildGraph();
      if (!graph) return;
    }

    const allSpecs = new Set(graph.specs);
    for (const spec of this.failed) if (!allSpecs.has(spec)) this.failed.delete(spec);
    const byKey = runsAll || selection.restart ? allSpecs : key === 'failed' ? this.failed : [];
    const wanted = new Set([...selection.specs, ...this.interruptedSpecs, ...byKey]);
    const specs = [...(graph.suite.sort ? allSpecs : wanted)].filter((spec) => wanted.has(spec) && allSpecs.has(spec));

    const { size: failures } = this.failed;
    if (key === 'failed')
      log(failures > 0 ? `running ${pluralize(failures, 'spec')} that failed` : 'no spec has failed');
    else if (runsAll) log(specs.length > 0 ? `running all ${pluralize(specs.length, 'spec')}` : 'mocha finds no specs');
    else logSelection(selection.restart ? { ...selection, specs } : selection, allSpecs.size, changed);
    if (specs.length > 0) await this.run(graph, specs);
  }

  private async run(graph: SpecGraph, specs: string[]): Promise<void> {
    const files = [...new Set([...graph.shared, ...specs])];
    const run = (this.currentRun = { aborted: false });
    let result = await this.worker.run(files);
    if (result?.retry) {
      await this.worker.restart();
      result = await this.worker.run(files);
    }
    if (this.isQuitting) return;
    this.recordResult(specs, result, run.aborted);

    const dependencies = graph.dependenciesOf(specs);
    const hasUnseenImports = !result?.tracksImports && dependencies.some(hasDynamicImport);
    if (hasUnseenImports) for (const spec of specs) this.observed.completeSpecs.delete(spec);
    if (!result || result.needsNewProcess || hasUnseenImports || graph.hasPreloads) await this.worker.restart();
    await this.dropOutputs(graph, graph.suite.parallel || dependencies.some(startsProcesses));
  }

  private recordResult(specs: string[], result: RunResult | undefined, aborted: boolean): void {
    this.observed.record(specs, result);
    const used = [...(result?.required ?? []), ...(result?.read ?? [])].map(([, path]) => path);
    this.watcher.watchExternal(used.filter((path) => !this.outputs.isWritten(path)));
    this.interruptedSpecs = aborted ? specs : [];
    if (aborted) return log('stopped the run because a file changed');
    for (const spec of specs) this.failed.delete(spec);
    for (const spec of result?.failed ?? specs) this.failed.add(spec);
    const { code, signal } = this.worker.exitStatus ?? {};
    if (!result) log(`the run ended early, with ${signal ?? `exit code ${code}`}`);
    else if (result.unloadable.length > 0) log(`${formatFileList(result.unloadable)} failed to load`);
  }

  /** Removes the files that the run itself wrote from the pending changes, so that they do not start another run. */
  private async dropOutputs(graph: SpecGraph, usedOtherProcesses: boolean): Promise<void> {
    await nextTurn(); // Lets queued file events arrive.
    await this.awaitUserSaves();
    for (const path of this.outputs.written) this.watcher.markDirty(path);
    this.takeChanges();
    const isInput = (file: string): boolean =>
      graph.isModule(file) || isConfiguration(file) || (graph.wasRead(file) && !this.outputs.wasEverOutput(file));
    const outputs = this.outputs.finishRun(this.changed, usedOtherProcesses ? isInput : undefined);
    for (const file of outputs) this.changed.delete(file);
  }
}
