/**
 * Keeps a running app current. When something is stale it widens by steps until the app listens again: the changed
 * modules and their dependents, then those that an error blames (the engine's step) or that the run has outdated, then
 * every tracked module, and then a new process.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { clearTimeout, setImmediate, setInterval, setTimeout } from 'node:timers';
import { messageOf } from '../../common/errors';
import { displayPath, formatFileList, log } from '../../common/messages';
import { currentRequest, outsideRequests } from '../../effects/request';
import { awaitSaves, delay } from '../../files/saves';
import { fileStamp } from '../../files/stamp';
import { cached } from '../../loader/cache';
import { type Instance, type MainScript, type ReloadReport, subscribe } from '../../reload';
import { forgetReplacedEntries } from '../adapters/entries';
import { type Failure, describeFailure } from '../error-page/failure';
import type { FileContents } from '../protocol';
import { LeftoverState } from '../shared-state/leftover-state';
import { type App, Gate, WAIT_LIMIT_MS } from '../sockets/gate';
import { handOver } from '../sockets/handover';
import { type Port, ports, vacantPorts } from '../sockets/port';
import { type Host, doubtfulPorts, vacateReplaced } from '../sockets/takeover';
import { Changes } from './changes';
import type { Channel } from './channel';
import { Exit } from './faults';
import { heapLimitReason } from './heap-limit';
import { tellBroken, tellReloaded } from './log';
import { restOnFolders } from './restart-files';
import { isBrokenEdit } from './trial';

const LISTEN_LIMIT_MS = 3000;
/** An error may come of a save that was still going on. */
const SECOND_LOOK_MS = 25;

type Outcome = { kind: 'started' } | { kind: 'silent' } | { kind: 'failed'; error: unknown };

/**
 * - `first`: the first run, until it listens.
 * - `starting`: a later run has begun, and has yet to listen on every port.
 * - `reloading`: the rest of a reload.
 * - `leaving`: on the way to a new process.
 */
type Phase = 'first' | 'serving' | 'reloading' | 'starting' | 'leaving';

export class Runner implements App, Host {
  readonly gate = new Gate(this);
  readonly changes: Changes;
  phase: Phase = 'first';
  failure: Failure | undefined;
  generation = 0;
  /** Only under `relmod run`. Without it there is no restart. */
  channel: Channel | undefined;

  private readonly entry: MainScript;
  private listenLimit = LISTEN_LIMIT_MS;
  /** Ends the wait for the run that is under way. */
  private settle: ((outcome: Outcome) => void) | undefined;
  /** How many more listens that run is expected to make. */
  private awaited = 0;
  /** In a callback that comes of a later run, when that run began. */
  private readonly rerun = new AsyncLocalStorage<number>();
  private report: ReloadReport | undefined;
  /** The files that the reload under way answers. */
  private edited: FileContents = [];
  private readonly signs = new LeftoverState();
  /** Nothing else may be left to keep the process alive until the mend, or until it has left. */
  private vigil: NodeJS.Timeout | undefined;

  constructor(entry: MainScript) {
    this.entry = entry;
    this.changes = new Changes(entry, (reason) => this.restart(reason));
    subscribe('reloaded', (report) => report.event.file === entry.file && (this.report = report));
  }

  get instance(): Instance | undefined {
    return this.entry.instance;
  }

  /** What the app does now is part of its start, although no module may be loading. */
  get isStarting(): boolean {
    return (
      (this.phase === 'starting' || (this.phase === 'first' && performance.now() < WAIT_LIMIT_MS)) && !currentRequest()
    );
  }

  mustWait(port: Port): boolean {
    if (port.vacant && (this.settle || this.phase === 'first')) return true;
    // An app may call its own first server on the way to starting its second.
    if (this.settle) return this.check() || this.isLeaving();
    this.poll();
    return !this.isIdle();
  }

  /** Checks, and begins a reload if one is needed. */
  poll(): void {
    if (this.settle || !this.isIdle()) return;
    // Under --import, Node takes some turns to get to the entry, and until then it would look like an ES module.
    if (!this.instance && ports.size === 0 && performance.now() < LISTEN_LIMIT_MS) return;
    outsideRequests(() => this.check() && this.reload(true));
  }

  listened(): void {
    this.awaited--;
    if (this.phase === 'first') this.listenLimit = Math.max(LISTEN_LIMIT_MS, 3 * performance.now());
    const { generation } = this;
    // The listen's callback is part of the start. A quick request can begin the next run before this turn comes.
    setImmediate(() => {
      if (this.generation === generation) this.settleIfListening();
      if (this.phase === 'first' && !this.settle) this.phase = 'serving';
      this.changes.adopt();
    });
  }

  /** The first run of a process that has inherited sockets answers for them, whatever becomes of it. */
  async awaitFirstRun(): Promise<void> {
    const outcome = await this.awaitListens();
    if (this.isLeaving()) return;
    if (outcome.kind === 'failed') {
      this.changes.giveUpReloading('the app had failed to start');
      restOnFolders();
      this.fail(outcome.error);
    } else {
      for (const port of vacantPorts()) port.close();
    }
    await this.reload(this.check());
  }

  /** Returns whether an uncaught error, or an exit, is dealt with. */
  absorb(fault: unknown): boolean {
    const isCleanExit = fault instanceof Exit && fault.status === 0;
    if (this.phase === 'first' && (isCleanExit || !this.settle)) return false;
    if (this.phase !== 'serving') {
      if (this.settle) this.settle({ kind: 'failed', error: fault });
      else if (!(fault instanceof Exit)) console.error(fault);
      return true;
    }
    const began = currentRequest() ? undefined : this.rerun.getStore();
    if (began === undefined) return false;
    // A run that has failed may have left work behind that fails too.
    if (this.failure) return true;
    if (!this.channel || isCleanExit || performance.now() - began > this.listenLimit) return false;
    this.restart(`running it again failed (${messageOf(fault)})`);
    return true;
  }

  restart(reason: string): void {
    const { channel } = this;
    if (!channel) return log(`${reason}. Restart to apply the change.`);
    if (this.isLeaving()) return;
    this.phase = 'leaving';
    this.settle?.({ kind: 'silent' });
    this.keepAlive(true);
    void handOver(this.gate, channel)
      .then(() => channel.send({ type: 'restart', reason }))
      .then(() => this.keepAlive(false));
  }

  private isIdle(): boolean {
    return this.phase === 'serving' || this.phase === 'first';
  }

  private isLeaving(): boolean {
    return this.phase === 'leaving';
  }

  private check(): boolean {
    return this.changes.check() && !this.isLeaving();
  }

  private keepAlive(wanted: boolean): void {
    clearTimeout(this.vigil);
    this.vigil = wanted ? setInterval(() => {}, WAIT_LIMIT_MS) : undefined;
  }

  private async reload(isStale: boolean): Promise<void> {
    if (!this.isLeaving()) this.phase = 'reloading';
    // A save made during one round is older than some of the requests that are waiting.
    for (; isStale; isStale = this.check()) await this.climb();
    if (this.isLeaving()) return;
    this.phase = 'serving';
    this.keepAlive(this.failure !== undefined);
    this.gate.release();
  }

  private async climb(): Promise<void> {
    const files = [...this.changes.files];
    this.changes.files.clear();
    this.failure = undefined;
    await awaitSaves(files);
    const began = performance.now();
    const cause = files.length > 0 ? `${formatFileList(files)} changed` : `${displayPath(this.entry.file)} was evicted`;
    const wear = this.channel && heapLimitReason();
    if (wear) return this.restart(`${cause}, and ${wear}`);
    this.edited = files.map((file) => [file, fileStamp(file).readFresh() ?? null]);
    const { outdated, variables } = this.signs;
    let outcome = await this.runAgain();
    // The engine reports as the entry's own code ends, and a start may go on after that.
    const skipped = this.report?.skipped.filter((file) => !cached(file)) ?? [];
    let step: string | undefined;
    if (outcome.kind === 'started' && outdated.length > 0 && skipped.length === 0 && variables.size === 0) {
      const instances = outdated.flatMap((sign) => sign.instances);
      step = `${outdated[0]?.why}, so ${formatFileList([...new Set(instances.map(({ file }) => file))])} ran again too`;
      outdated.length = 0;
      this.changes.evict(instances);
      outcome = await this.runAgain();
    }

    let wider: string | undefined;
    if (outcome.kind === 'failed' && !(outcome.error instanceof Exit)) {
      await delay(SECOND_LOOK_MS);
      if (this.check() || this.isLeaving()) return;
      if (await isBrokenEdit(outcome.error, this.listenLimit)) return this.fail(outcome.error);
      wider = `running fewer failed (${messageOf(outcome.error)})`;
    } else if (outcome.kind === 'started' && variables.size === 0) {
      wider =
        skipped.length > 0 ? `a kept module was holding on to the old ${formatFileList(skipped)}` : outdated[0]?.why;
    }
    if (wider && !this.isLeaving()) {
      step = `all tracked modules were reloaded, because ${wider}`;
      this.changes.evictAll();
      outcome = await this.runAgain({ all: true });
    }
    outdated.length = 0;
    if (variables.size > 0) this.restart(`${cause}, and with it process.env.${[...variables].join(', process.env.')}`);
    variables.clear();

    if (this.isLeaving()) return;
    if (outcome.kind === 'started') {
      for (const port of vacantPorts()) port.close();
      tellReloaded(cause, this.report?.event, step, performance.now() - began);
    } else if (outcome.kind === 'silent') {
      this.restart(`${cause}, and the app has not listened again after ${Math.round(this.listenLimit / 1000)} s`);
    } else {
      if (!this.channel) this.fail(outcome.error);
      this.restart(`${cause}, and running it again failed (${messageOf(outcome.error)})`);
    }
  }

  private fail(error: unknown): void {
    this.failure = describeFailure(error);
    vacateReplaced();
    tellBroken(this.failure);
  }

  private async runAgain({ all = false } = {}): Promise<Outcome> {
    const doubtful = doubtfulPorts();
    const endRun = this.changes.beginRun(doubtful.flatMap((port) => port.owners));
    for (const port of doubtful) port.vacate();
    vacateReplaced();
    this.signs.prepare();
    await this.entry.unloadStale();
    if (this.isLeaving()) return { kind: 'silent' };

    forgetReplacedEntries();
    this.report = undefined;
    this.generation++;
    this.phase = 'starting';
    const started = this.awaitListens();
    void this.channel?.send({ type: 'running', files: this.edited, limitMs: this.listenLimit });
    const endSigns = this.signs.observe(all, () => this.runEntry());
    void this.channel?.send({ type: 'ran' });
    const outcome = await started;
    endRun(outcome.kind === 'failed');
    endSigns(outcome.kind === 'failed');
    return outcome;
  }

  private runEntry(): void {
    const { settle } = this;
    this.rerun
      .run(performance.now(), () => this.entry.run())
      .then(
        () => setImmediate(() => this.settle === settle && this.settleIfListening()),
        (error: unknown) => {
          if (this.settle === settle) settle?.({ kind: 'failed', error });
          // After a top-level await, the entry may fail when it has long been listening.
          else if (this.isIdle() && !this.failure) this.restart(`the entry failed (${messageOf(error)})`);
        },
      );
  }

  private settleIfListening(): void {
    if (vacantPorts().length === 0) this.settle?.({ kind: 'started' });
  }

  private awaitListens(): Promise<Outcome> {
    this.awaited = vacantPorts().length;
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        // With as many listens as before, the app has moved to another port.
        if (this.awaited <= 0) settle({ kind: 'started' });
        else if (this.phase !== 'first') settle({ kind: 'silent' });
        // A fresh process has the last word on how many ports there are, and on how long it takes to open them.
        else if (vacantPorts().length < ports.size) settle({ kind: 'started' });
        else timer.refresh();
      }, this.listenLimit);
      const settle = (outcome: Outcome): void => {
        clearTimeout(timer);
        this.settle = undefined;
        if (!this.isLeaving()) this.phase = 'reloading';
        resolve(outcome);
      };
      this.settle = settle;
    });
  }
}
