/** One reload of the app. It runs the changed modules again, and then more of the app if that was not enough. */
import { messageOf } from '../../common/errors';
import { displayPath, formatFileList } from '../../common/messages';
import { awaitSaves, delay } from '../../files/saves';
import { fileStamp } from '../../files/stamp';
import { cached } from '../../loader/cache';
import { type MainScript, type ReloadReport, subscribe } from '../../reload';
import { forgetReplacedEntries } from '../adapters/entries';
import { ExitError } from '../app/faults';
import type { StartResult } from '../app/startup';
import type { Changes } from '../changes/changes';
import type { FileContents } from '../protocol';
import { LeftoverState } from '../shared-state/leftover-state';
import { detachedPorts } from '../sockets/port';
import { detachReplacedPorts, portsWithUnknownOwner } from '../sockets/takeover';
import { heapLimitReason } from './heap-limit';
import { logReloaded } from './log';
import { isBrokenEdit } from './trial';

/** After an error, wait this long and check again, in case the editor was still writing the file. */
const RECHECK_MS = 25;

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

export class Reloader {
  private readonly host: ReloadHost;
  private readonly leftovers = new LeftoverState();
  private edited: FileContents = [];
  /** The outcome of the latest run, and the engine's report of it. */
  private start: StartResult = { kind: 'listening' };
  private report: ReloadReport | undefined;
  /** Says which further modules were reloaded and why, if any were. */
  private extraStep: string | undefined;

  constructor(host: ReloadHost) {
    this.host = host;
    subscribe('reloaded', (report) => report.event.file === host.entry.file && (this.report = report));
  }

  /** Call before the shutdown signal arrives. With `forget`, the next process tries to reload every module in place. */
  prepareForRestart(_options: { forget: boolean }): void {}

  async reloadOnce(): Promise<ReloadResult> {
    const files = this.host.changes.takeFiles();
    await awaitSaves(files);
    const startedAt = performance.now();
    const cause =
      files.length > 0 ? `${formatFileList(files)} changed` : `${displayPath(this.host.entry.file)} was evicted`;
    const heapReason = this.host.canRestart && heapLimitReason();
    if (heapReason) return { kind: 'restart', reason: `${cause}, and ${heapReason}` };

    this.edited = files.map((file) => [file, fileStamp(file).readFresh() ?? null]);
    this.extraStep = undefined;
    await this.runApp();
    // Each step does nothing unless the last run calls for it, and returns a result only if that ends the reload.
    for (const step of [this.rerunOutdatedModules, this.handleStartError, this.reloadAllIfStateIsLeft]) {
      const result = this.host.isRestarting ? undefined : await step.call(this);
      if (result) return result;
    }
    if (this.host.isRestarting) return { kind: 'superseded' };
    const problem = this.findRestartReason();
    this.leftovers.reset();
    if (problem) return { kind: 'restart', reason: `${cause}, and ${problem}`, start: this.start };
    for (const port of detachedPorts()) port.close();
    logReloaded(cause, this.report?.event, this.extraStep, performance.now() - startedAt);
    return { kind: 'reloaded' };
  }

  /** Reloads the unchanged modules that copied a global or a setting which has now changed. */
  private async rerunOutdatedModules(): Promise<undefined> {
    const { outdated } = this.leftovers;
    if (!this.startedNormally() || outdated.length === 0 || this.skippedFiles().length > 0) return;
    const instances = outdated.flatMap((each) => each.instances);
    this.extraStep = `${outdated[0]?.why}, so ${formatFileList([...new Set(instances.map(({ file }) => file))])} ran again too`;
    outdated.length = 0;
    this.host.changes.evict(instances);
    await this.runApp();
  }

  /** An error is either a mistake in the edit, or comes from a module that refuses to be set up twice. */
  private async handleStartError(): Promise<ReloadResult | undefined> {
    if (this.start.kind !== 'failed' || this.start.error instanceof ExitError) return undefined;
    const { error } = this.start;
    await delay(RECHECK_MS);
    if (this.host.changes.check() || this.host.isRestarting) return { kind: 'superseded' };
    if (await isBrokenEdit(error, this.host.listenLimitMs)) return { kind: 'broken', error };
    return this.reloadAll(`running fewer failed (${messageOf(error)})`);
  }

  private async reloadAllIfStateIsLeft(): Promise<undefined> {
    if (!this.startedNormally() || this.extraStep?.startsWith('all')) return;
    const skipped = this.skippedFiles();
    const reason =
      skipped.length > 0
        ? `a kept module was holding on to the old ${formatFileList(skipped)}`
        : this.leftovers.outdated[0]?.why;
    if (reason) await this.reloadAll(reason);
  }

  private async reloadAll(reason: string): Promise<undefined> {
    this.extraStep = `all tracked modules were reloaded, because ${reason}`;
    this.host.changes.evictAll();
    await this.runApp({ all: true });
  }

  private findRestartReason(): string | undefined {
    const { variables } = this.leftovers;
    if (variables.size > 0) return `with it process.env.${[...variables].join(', process.env.')}`;
    if (this.start.kind === 'failed') return `running it again failed (${messageOf(this.start.error)})`;
    if (this.start.kind === 'listening') return undefined;
    return `the app has not listened again after ${Math.round(this.host.listenLimitMs / 1000)} s`;
  }

  private startedNormally(): boolean {
    return this.start.kind === 'listening' && this.leftovers.variables.size === 0;
  }

  /** The engine reports when the entry's top-level code ends. The app may have required some of these files since. */
  private skippedFiles(): string[] {
    return this.report?.skipped.filter((file) => !cached(file)) ?? [];
  }

  /** Unloads the evicted modules, and runs the entry again. */
  private async runApp({ all = false } = {}): Promise<void> {
    const { changes, entry } = this.host;
    const unclaimed = portsWithUnknownOwner();
    const endRun = changes.beginRun(unclaimed.flatMap((port) => port.owners));
    for (const port of unclaimed) port.detach();
    detachReplacedPorts();
    this.leftovers.prepare();
    await entry.unloadStale();
    if (this.host.isRestarting) return;

    forgetReplacedEntries();
    this.report = undefined;
    let endObserving: (failed: boolean) => void = () => {};
    this.start = await this.host.startAgain(this.edited, (run) => (endObserving = this.leftovers.observe(all, run)));
    endRun(this.start.kind === 'failed');
    endObserving(this.start.kind === 'failed');
  }
}
