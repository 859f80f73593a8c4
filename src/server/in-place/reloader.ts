/** One reload of the app: runs the changed modules again, then more if that was not enough, and verifies the result. */
import { messageOf } from '../../common/errors';
import { displayPath, formatFileList, log } from '../../common/messages';
import { isReplaced } from '../../effects/owner';
import { awaitSaves, delay } from '../../files/saves';
import { fileStamp, readSource } from '../../files/stamp';
import { reachable } from '../../graph/walk';
import { isScript } from '../../parse/hints';
import type { SourceLocation } from '../../parse/stack';
import {
  type Instance,
  type MainScript,
  type ReloadEvent,
  allInstances,
  evictModules,
  lastInstance,
  subscribe,
  unloadEvicted,
} from '../../reload';
import { forgetReplacedEntries } from '../adapters/entries';
import { ExitError } from '../app/faults';
import type { StartResult } from '../app/startup';
import type { Changes } from '../changes/changes';
import type { FileContents } from '../protocol';
import { settings } from '../settings';
import { LeftoverState, type Rerun, findOutdatedSetup } from '../shared-state/leftover-state';
import { detachedPorts, responsesInFlight } from '../sockets/port';
import { detachReplacedPorts, portsWithUnknownOwner } from '../sockets/takeover';
import { sourceOf } from '../verify/module-runs';
import { findUnverifiable, recordEvicted } from '../verify/old-code';
import { hasOpenResources } from '../verify/resources';
import { restoreShutdownHandlers, saveShutdownHandlers } from '../verify/shutdown-handlers';
import { type Problem, Verifier } from '../verify/verifier';
import { heapLimitReason } from './heap-limit';
import { KnownRestarts } from './known-restarts';
import { logReloaded } from './log';
import { judgeError } from './trial';

/** After an error, wait this long and check again, in case the editor was still writing the file. */
const RECHECK_MS = 25;
/** Running a module again can outdate further ones. After this many rounds a restart is the safer choice. */
const MAX_ROUNDS = 3;

export type ReloadResult =
  | { kind: 'reloaded' }
  /** The edit has an error that a new process would hit too. */
  | { kind: 'broken'; error: unknown }
  /** `start` is how the last run in this process ended. */
  | { kind: 'restart'; reason: string; start?: StartResult }
  /** Another save or a restart came in the meantime, and takes over. */
  | { kind: 'superseded' };

/** The parts of the `Runner` that a reload uses. */
export interface ReloadHost {
  readonly entry: MainScript;
  readonly changes: Changes;
  readonly listenLimitMs: number;
  readonly canRestart: boolean;
  readonly isRestarting: boolean;
  restart(reason: string): void;
  /** Runs the entry inside `wrap`, which must call `run`, and waits for the app to listen. */
  startAgain(edited: FileContents, wrap: (run: () => void) => void): Promise<StartResult>;
}

/** One step of a reload. It does nothing unless the last run calls for it, and returns a result to end the reload. */
type Step = () => ReloadResult | undefined | Promise<ReloadResult | undefined>;

export class Reloader {
  private readonly host: ReloadHost;
  private readonly leftovers = new LeftoverState();
  private readonly knownRestarts = new KnownRestarts();
  private readonly verifier: Verifier;
  /** The start of each message about the current reload, as in `a.js changed`. */
  private cause = '';
  private edited: FileContents = [];
  /** The outcome of the latest run, and the engine's report of it. */
  private start: StartResult = { kind: 'listening' };
  private event: ReloadEvent | undefined;
  /** Says which further modules were reloaded and why, if any were. */
  private extraStep: string | undefined;
  /** The modules that the app's last good start loaded. Set until another start succeeds. */
  private loadedAtStart: Set<Instance> | undefined;

  constructor(host: ReloadHost) {
    this.host = host;
    this.verifier = new Verifier(host.entry, (problem) => {
      const result = host.isRestarting ? undefined : this.handleProblem(problem);
      if (result?.kind === 'restart') host.restart(result.reason);
    });
    subscribe('reloaded', ({ event }) => event.file === host.entry.file && (this.event = event));
  }

  /** Call before the shutdown signal arrives. With `forget`, the next process tries to reload every module in place. */
  prepareForRestart({ forget }: { forget: boolean }): void {
    if (forget) this.knownRestarts.clear();
    restoreShutdownHandlers();
  }

  async reloadOnce(): Promise<ReloadResult> {
    const files = this.host.changes.takeFiles();
    await awaitSaves(files);
    await this.awaitEntryText();
    const startedAt = performance.now();
    this.cause =
      files.length > 0 ? `${formatFileList(files)} changed` : `${displayPath(this.host.entry.file)} was evicted`;
    this.edited = files.map((file) => [file, fileStamp(file).readFresh() ?? null]);
    this.extraStep = undefined;

    const steps: Step[] = [
      this.restartIfCannotReload,
      this.runApp,
      this.handleStartError,
      this.rerunOutdatedModules,
      this.restartIfNotStarted,
      this.verify,
    ];
    for (const step of steps) {
      const result = await this.attempt(step);
      if (result) return result;
      if (this.host.isRestarting) return { kind: 'superseded' };
    }
    logReloaded(this.cause, this.event, this.extraStep, performance.now() - startedAt);
    return { kind: 'reloaded' };
  }

  /** If relmod itself fails in a step, the waiting requests must still get the new code. */
  private async attempt(step: Step): Promise<ReloadResult | undefined> {
    try {
      return await step.call(this);
    } catch (error) {
      return this.restartBecause(`the reload could not be completed (${messageOf(error)})`);
    }
  }

  /** On a busy disk a save can leave a file empty for longer than usual. An empty entry would only time out anyway. */
  private async awaitEntryText(): Promise<void> {
    const deadline = performance.now() + this.host.listenLimitMs;
    while (readSource(this.host.entry.file) === '' && performance.now() < deadline) await delay(RECHECK_MS);
  }

  private restartIfCannotReload(): ReloadResult | undefined {
    if (!this.host.canRestart) return undefined;
    if (settings.mode === 'restart') return { kind: 'restart', reason: this.cause };
    const evicted = settings.mode === 'auto' ? evictedInstances() : [];
    const known = this.knownRestarts.find(evicted);
    const esm = findUnverifiable(evicted);
    const esmProblem = esm && `Node keeps the old ${displayPath(esm.file)}, as it was loaded by import`;
    const problem = (known && `last time ${known}`) ?? esmProblem ?? heapLimitReason();
    return problem === undefined ? undefined : this.restartBecause(problem);
  }

  /** An error is either a mistake in the edit, or comes from a module that refuses to be set up twice. */
  private async handleStartError(): Promise<ReloadResult | undefined> {
    if (this.start.kind !== 'failed' || this.start.error instanceof ExitError) return undefined;
    const { error } = this.start;
    await delay(RECHECK_MS);
    if (this.host.changes.check() || this.host.isRestarting) return { kind: 'superseded' };
    const verdict = await judgeError(error, this.host.listenLimitMs, (at) => this.wasJustTyped(at));
    if (verdict === 'broken') return { kind: 'broken', error };
    if (verdict === 'unknown' && this.host.canRestart) return undefined;
    this.extraStep = `all tracked modules were reloaded, because running fewer failed (${messageOf(error)})`;
    this.host.changes.evictAll();
    return this.runApp({ all: true });
  }

  /** Reloads the unchanged modules that copied a global or a setting which has now changed. */
  private async rerunOutdatedModules(): Promise<undefined> {
    const { outdated, variables } = this.leftovers;
    if (this.start.kind === 'listening') outdated.push(...this.describeReruns().flatMap(findOutdatedSetup));
    const canFix = (): boolean => outdated.length > 0 && outdated.every(({ instances }) => instances.length > 0);
    for (
      let round = 0;
      round < MAX_ROUNDS && this.start.kind === 'listening' && variables.size === 0 && canFix();
      round++
    ) {
      const instances = outdated.flatMap((each) => each.instances);
      const unchanged = instances.filter(({ file }) => !this.event?.loaded.includes(file)).map(({ file }) => file);
      this.extraStep ??= `${outdated[0]?.why}, so ${formatFileList([...new Set(unchanged)])} ran again too`;
      outdated.length = 0;
      this.host.changes.evict(instances);
      await this.runApp();
    }
  }

  private restartIfNotStarted(): ReloadResult | undefined {
    const { start, host } = this;
    const variables = [...this.leftovers.variables].map((name) => `process.env.${name}`);
    if (variables.length === 0 && start.kind === 'listening') return undefined;
    if (start.kind === 'timed-out' && host.changes.check()) return { kind: 'superseded' };
    this.leftovers.reset();
    if (variables.length > 0) return this.restartBecause(`with it ${variables.join(', ')}`);
    const problem =
      start.kind === 'failed'
        ? `running it again failed (${messageOf(start.error)})`
        : `the app has not listened again after ${Math.round(host.listenLimitMs / 1000)} s`;
    if (host.entry.instance) this.knownRestarts.add([host.entry.instance], problem, this.edited);
    return { ...this.restartBecause(problem), start };
  }

  private async verify(): Promise<ReloadResult | undefined> {
    const [staleData] = this.leftovers.outdated;
    this.leftovers.reset();
    const stillNeeded = this.modulesOfEntry(() => true);
    const unused = [...(this.loadedAtStart ?? [])].filter((instance) => instance.inUse && !stillNeeded.has(instance));
    this.loadedAtStart = undefined;
    recordEvicted(evictModules(unused));
    await unloadEvicted();
    for (const port of detachedPorts()) port.close();

    const problem = await this.verifier.verify(responsesInFlight());
    if (problem) return this.handleProblem(problem);
    return staleData && this.handleProblem({ text: staleData.why, instances: [] });
  }

  /** A module that uses `module.relmod.kept` would lose that state in a restart, and so has asked not to have one. */
  private handleProblem({ text, instances }: Problem): ReloadResult | undefined {
    const wantsInPlace = instances.length > 0 && instances.every(({ usesKept }) => usesKept);
    if (this.host.canRestart && settings.mode === 'auto' && !wantsInPlace) {
      this.knownRestarts.add(instances, text);
      return this.restartBecause(text);
    }
    log(
      `warning: ${text}. Stop it in module.relmod.onUnload, or ${this.host.canRestart ? 'type rs to restart' : 'restart'}.`,
    );
    this.verifier.acceptProblems();
    return undefined;
  }

  /** The modules of the last good start that have run again. */
  private describeReruns(): Rerun[] {
    const pairs = [...(this.loadedAtStart ?? [])].flatMap((old) => {
      const current = isReplaced(old) ? lastInstance(old.file) : undefined;
      return current?.state === 'live' ? { old, current } : [];
    });
    const edited = this.edited.map(([file]) => file);
    // A module such as config.js may take its data from an edited JSON or YAML file.
    const isDataEdited = edited.some((file) => !isScript(file));
    const hasChangedData = ({ file, module }: Instance): boolean =>
      (isDataEdited || edited.includes(file)) && typeof module?.exports !== 'function';
    const changedData = new Set(pairs.filter(({ current }) => hasChangedData(current)).map(({ old }) => old.file));
    return pairs.map((pair) => ({ ...pair, changedData, hasOpenResources: hasOpenResources(pair.old) }));
  }

  /** Whether the line is in an edited file, and its text was nowhere in that file's last good version. */
  private wasJustTyped({ file, line }: SourceLocation): boolean {
    const old = [...(this.loadedAtStart ?? [])].find((instance) => instance.file === file);
    const text = readSource(file).split('\n')[line - 1]?.trim() ?? '';
    return this.edited.some(([edited]) => edited === file) && !(old && sourceOf(old).includes(text));
  }

  private restartBecause(problem: string): ReloadResult & { kind: 'restart' } {
    return { kind: 'restart', reason: `${this.cause}, and ${problem}` };
  }

  private modulesOfEntry(follow: (edge: { eager: boolean }) => boolean): Set<Instance> {
    const { instance } = this.host.entry;
    return reachable(instance ? [instance] : [], ({ edges }) =>
      [...edges.values()].filter(follow).map(({ child }) => child),
    );
  }

  /** Unloads the evicted modules, and runs the entry again. */
  private async runApp({ all = false } = {}): Promise<undefined> {
    const { changes, entry } = this.host;
    this.loadedAtStart ??= this.modulesOfEntry(({ eager }) => eager);
    const unclaimed = portsWithUnknownOwner();
    const endRun = changes.beginRun(unclaimed.flatMap((port) => port.owners));
    for (const port of unclaimed) port.detach();
    detachReplacedPorts();
    recordEvicted(evictedInstances());
    saveShutdownHandlers();
    await entry.unloadStale();
    if (this.host.isRestarting) return;

    this.verifier.beginRun();
    this.event = undefined;
    let endObserving: (failed: boolean) => void = () => {};
    this.start = await this.host.startAgain(this.edited, (run) => {
      endObserving = this.leftovers.observe(all, () => {
        forgetReplacedEntries();
        run();
        return entry.instance?.state !== 'live';
      });
    });
    endRun(this.start.kind === 'failed');
    endObserving(this.start.kind === 'failed');
  }
}

const evictedInstances = (): Instance[] => allInstances().filter(({ state }) => state === 'evicted');
