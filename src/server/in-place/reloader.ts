/** One reload of the app: runs the changed modules again, then more if that was not enough, and verifies the result. */
import { messageOf } from '../../common/errors';
import { displayPath, formatFileList, log } from '../../common/messages';
import { awaitSaves, delay } from '../../files/saves';
import { fileStamp, readSource } from '../../files/stamp';
import type { SourceLocation } from '../../parse/stack';
import {
  type Instance,
  type MainScript,
  type ReloadEvent,
  allInstances,
  evictModules,
  subscribe,
  unloadEvicted,
} from '../../reload';
import { forgetReplacedEntries } from '../adapters/entries';
import { ExitError } from '../app/faults';
import type { StartResult } from '../app/startup';
import type { Changes } from '../changes/changes';
import type { FileContents } from '../protocol';
import { settings } from '../settings';
import { findOutdatedSetup } from '../setup/outdated-setup';
import { findCaches, findPackageCache } from '../shared-state/caches';
import { recordLaterGlobals } from '../shared-state/globals';
import { checkForLaterData } from '../shared-state/later-data';
import { LeftoverState } from '../shared-state/leftover-state';
import { detachedPorts, responsesInFlight } from '../sockets/port';
import { detachReplacedPorts, portsWithUnknownOwner } from '../sockets/takeover';
import { findUnverifiable, recordEvicted } from '../verify/old-code';
import { restoreShutdownHandlers, saveShutdownHandlers } from '../verify/shutdown-handlers';
import { type Problem, Verifier } from '../verify/verifier';
import { heapLimitReason } from './heap-limit';
import { KnownRestarts } from './known-restarts';
import { LastStart } from './last-start';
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
  /** The modules that the edit itself reaches, without those that later steps add. */
  private reached: Instance[] = [];
  /** The outcome of the latest run, and the engine's report of it. */
  private start: StartResult = { kind: 'listening' };
  private event: ReloadEvent | undefined;
  /** Says which further modules were reloaded and why, if any were. */
  private extraStep: string | undefined;
  /** Set until another start succeeds. */
  private lastStart: LastStart | undefined;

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
    this.reached = evictedInstances();

    const steps: Step[] = [
      this.findLaterChanges,
      this.evictCaches,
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

  private get editedFiles(): string[] {
    return this.edited.map(([file]) => file);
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

  /** Looks at what requests and callbacks have changed since the modules loaded. */
  private findLaterChanges(): undefined {
    if (settings.mode === 'restart') return;
    checkForLaterData();
    recordLaterGlobals();
  }

  private evictCaches(): undefined {
    const caches = settings.mode === 'restart' ? [] : findCaches();
    if (caches.length === 0) return;
    this.extraStep = `${formatFileList(caches.map(({ file }) => file))} ran again too, to empty a cache (module.relmod.kept keeps data)`;
    this.host.changes.evict(caches);
  }

  private restartIfCannotReload(): ReloadResult | undefined {
    if (!this.host.canRestart) return undefined;
    if (settings.mode === 'restart') return { kind: 'restart', reason: this.cause };
    const evicted = settings.mode === 'auto' ? evictedInstances() : [];
    const known = this.knownRestarts.find(evicted);
    const esm = findUnverifiable(evicted);
    const esmProblem =
      esm &&
      `Node keeps the old ${displayPath(esm.file)}, as it was loaded by import (--in-place would reload it anyway)`;
    const cache = settings.mode === 'auto' ? findPackageCache() : undefined;
    const cacheProblem = cache && `${cache} may hold results of the old code`;
    const problem = (known && `${known}, as at an earlier save`) ?? esmProblem ?? cacheProblem ?? heapLimitReason();
    return problem === undefined ? undefined : this.restartBecause(problem);
  }

  /** An error is either a mistake in the edit, or comes from a module that refuses to be set up twice. */
  private async handleStartError(): Promise<ReloadResult | undefined> {
    if (this.start.kind !== 'failed' || this.start.error instanceof ExitError) return undefined;
    const { error } = this.start;
    await delay(RECHECK_MS);
    if (this.host.changes.check() || this.host.isRestarting) return { kind: 'superseded' };
    const wasJustTyped = (at: SourceLocation): boolean =>
      this.editedFiles.includes(at.file) && !this.lastStart?.hadLine(at);
    const verdict = await judgeError(error, this.host.listenLimitMs, wasJustTyped);
    if (verdict === 'broken') return { kind: 'broken', error };
    if (verdict === 'unknown' && this.host.canRestart) return undefined;
    this.extraStep = `all tracked modules were reloaded, because running fewer failed (${messageOf(error)})`;
    this.host.changes.evictAll();
    return this.runApp({ all: true });
  }

  /** Reloads the unchanged modules that copied a global or a setting which has now changed. */
  private async rerunOutdatedModules(): Promise<undefined> {
    const { outdated, variables } = this.leftovers;
    if (this.start.kind === 'listening' && this.lastStart)
      outdated.push(...findOutdatedSetup(this.lastStart.describeEdit(this.editedFiles)));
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
    if (variables.length > 0) return this.restartBecause(`it changes ${variables.join(', ')}`);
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
    recordEvicted(evictModules(this.lastStart?.findUnused() ?? []));
    this.lastStart = undefined;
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
      // If the module to blame only ran because of a retry, the next edit would not reach it, but would go the same way.
      const isIndirect = instances.length > 0 && !instances.some((instance) => this.reached.includes(instance));
      const edited = this.reached.filter(({ file }) => isIndirect && this.editedFiles.includes(file));
      this.knownRestarts.add([...instances, ...edited], text);
      return this.restartBecause(text);
    }
    log(
      `warning: ${text}. Stop it in module.relmod.onUnload, or ${this.host.canRestart ? 'type rs to restart' : 'restart'}.`,
    );
    this.verifier.acceptProblems();
    return undefined;
  }

  private restartBecause(problem: string): ReloadResult & { kind: 'restart' } {
    return { kind: 'restart', reason: `${this.cause}, and ${problem}` };
  }

  /** Unloads the evicted modules, and runs the entry again. */
  private async runApp({ all = false } = {}): Promise<undefined> {
    const { changes, entry } = this.host;
    this.lastStart ??= new LastStart(entry);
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
