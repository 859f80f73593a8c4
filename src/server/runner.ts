/**
 * Keeps a running app current. When something is stale it widens by steps until the app listens again: the changed
 * modules and their dependents, then those that an error blames (the engine's step), then every tracked module, and
 * then a new process.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { clearTimeout, setImmediate, setInterval, setTimeout } from 'node:timers';
import { currentRequest, outsideRequests } from '../effects/request';
import { outdatedData, takeAllWritesAsOwn } from '../effects/writes';
import { messageOf } from '../errors';
import { beginPass } from '../files/fact';
import type { Instance } from '../graph/instance';
import { evictChanged, evictStale } from '../reload/check';
import { type ReloadEvent, narrate, setNarrator } from '../reload/events';
import { activate, unloadAhead } from '../reload/live';
import { evictAll } from '../reload/operations';
import { isDue } from '../reload/pace';
import { instancesInUse } from '../reload/registry';
import { adoptUnseen } from '../reload/unseen';
import { listed, say, shown } from '../report';
import { prepareAdapters } from './adapters';
import type { Channel } from './channel';
import type { Entry } from './entry';
import { type Failure, describeFailure } from './failure';
import { Exit } from './faults';
import { restOnAllSources, restOnFolders, shifted } from './foundation';
import { type App, Gate, WAIT_LIMIT_MS } from './gate';
import { handOver } from './handover';
import { tellBroken, tellReloaded } from './log';
import { type Handle, type Port, ports } from './port';
import { awaitSaves, delay } from './saves';
import { type Host, doubtfulPorts, vacateReplaced } from './takeover';
import { carryEdges } from './ties';
import { failsAfresh, isAboutSomethingHeld, isPlainlyBroken } from './trial';
import { Witness } from './witness';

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
  phase: Phase = 'first';
  failure: Failure | undefined;
  generation = 0;
  lookedAt = NaN;
  /** Only under `relmod run`. Without it there is no restart. */
  channel: Channel | undefined;

  private readonly entry: Entry;
  private adopted = false;
  /** Why every change takes a restart. */
  private obstacle: string | undefined;
  private listenLimit = LISTEN_LIMIT_MS;
  /** Ends the wait for the run that is under way. */
  private settle: ((outcome: Outcome) => void) | undefined;
  /** How many more listens that run is expected to make. */
  private awaited = 0;
  /** Says which later run a callback comes of, and when that began. */
  private readonly rerun = new AsyncLocalStorage<number>();
  /** Set while the last run stands as failed. */
  private witness: Witness | undefined;
  private vigil: NodeJS.Timeout | undefined;
  private readonly changed = new Set<string>();
  private evicted: Instance[] = [];
  private report: { event: ReloadEvent; skipped: readonly string[] } | undefined;

  constructor(entry: Entry) {
    this.entry = entry;
    setNarrator((event, skipped) => {
      if (event.file === entry.slot.file) this.report = { event, skipped };
      else narrate(event, skipped);
    });
  }

  get instance(): Instance | undefined {
    return this.entry.instance;
  }

  /** What the app reads now is part of its start, although no module may be loading. */
  get isStarting(): boolean {
    return this.phase === 'starting' || (this.phase === 'first' && performance.now() < WAIT_LIMIT_MS);
  }

  connection(port: Port, client: Handle, accept: () => void): void {
    this.gate.connection(port, client, accept);
  }

  request(port: Port, event: string, args: unknown[]): void {
    this.gate.request(port, event, args);
  }

  mustWait(port: Port): boolean {
    if (this.phase === 'first' && port.vacant) return true;
    // An app may call its own first server on the way to starting its second.
    if (this.settle) return port.vacant || this.check() || this.isLeaving();
    this.poll();
    return this.phase !== 'serving' && this.phase !== 'first';
  }

  /** Checks, and begins a reload if one is needed. */
  poll(): void {
    if (this.settle || (this.phase !== 'serving' && this.phase !== 'first')) return;
    // Under --import, Node takes some turns to get to the entry, and until then it would look like an ES module.
    if (!this.instance && ports.size === 0 && performance.now() < LISTEN_LIMIT_MS) return;
    if (this.check()) outsideRequests(() => void this.reload());
  }

  listened(): void {
    this.awaited--;
    if (this.generation === 0 && this.phase === 'first') this.listenLimit = Math.max(LISTEN_LIMIT_MS, 3 * performance.now());
    // The listen's callback is part of the start.
    setImmediate(() => {
      if (this.awaited <= 0) this.settle?.({ kind: 'started' });
      if (this.phase === 'first' && !this.settle) this.phase = 'serving';
      this.adopt();
    });
  }

  /** The first run of a process that has inherited sockets answers for them, whatever becomes of it. */
  async awaitFirstRun(): Promise<void> {
    const outcome = await this.awaitListens(Infinity);
    if (this.phase === 'leaving') return;
    if (outcome.kind === 'failed') {
      this.giveUpReloading('the app had failed to start');
      restOnFolders();
      this.fail(outcome.error);
    } else {
      this.closeVacant();
    }
    if (this.check()) await this.reload();
    else if (!this.isLeaving()) this.resume();
  }

  /** From now on every change takes a restart. */
  giveUpReloading(why: string): void {
    this.adopt();
    if (this.obstacle === undefined) restOnAllSources();
    this.obstacle ??= why;
  }

  /** Returns whether the fault is dealt with. */
  absorb(fault: unknown): boolean {
    if (this.phase === 'first' && fault instanceof Exit && fault.status === 0) return false;
    if (this.settle) {
      this.settle({ kind: 'failed', error: fault });
      return true;
    }
    if (this.phase === 'leaving' || this.phase === 'reloading') return true;
    const began = currentRequest() ? undefined : this.rerun.getStore();
    if (began === undefined) return false;
    // A run that has failed may have left work behind that fails too.
    if (this.failure) return true;
    if (!this.channel || performance.now() - began > this.listenLimit || (fault instanceof Exit && fault.status === 0)) return false;
    this.restart(`running it again failed (${messageOf(fault)})`);
    return true;
  }

  restart(reason: string): void {
    const { channel } = this;
    if (!channel) return say(`${reason}. Restart to apply the change.`);
    if (this.phase === 'leaving') return;
    this.phase = 'leaving';
    this.settle?.({ kind: 'silent' });
    const keepAlive = setInterval(() => {}, WAIT_LIMIT_MS);
    void handOver(this.gate, channel)
      .then(() => channel.send({ type: 'restart', reason }))
      .finally(() => keepAlive.unref());
  }

  private adopt(): void {
    if (this.adopted) return;
    this.adopted = true;
    activate();
    takeAllWritesAsOwn();
    const obstacle = this.entry.adopt();
    if (obstacle) this.giveUpReloading(obstacle);
  }

  /** Evicts what is stale, and returns whether the entry must run again. */
  private check(): boolean {
    this.adopt();
    if (isDue(this)) {
      beginPass();
      const changed = this.witness ? this.findMend(this.witness) : this.evictStale();
      const moved = this.obstacle ? [...new Set([...shifted(), ...changed])] : shifted();
      if (moved.length > 0) this.restart(`${listed(moved)} changed${this.obstacle ? `, and ${this.obstacle}` : ''}`);
      if (this.entry.isStale) for (const file of changed) this.changed.add(file);
    }
    return this.phase !== 'leaving' && !this.obstacle && !this.witness && this.entry.isStale;
  }

  private evictStale(): string[] {
    adoptUnseen();
    const { changed, evicted } = evictStale(instancesInUse());
    if (this.entry.isStale) this.evicted.push(...evicted);
    return changed;
  }

  private findMend(witness: Witness): string[] {
    const changed = witness.changed();
    if (changed.length === 0) return changed;
    this.evictStale();
    this.rearm();
    return changed;
  }

  /** After a run that failed, makes the entry due to run again. */
  private rearm(): void {
    this.witness?.dismiss();
    this.witness = undefined;
    evictChanged(this.entry.slot.instances);
  }

  private async reload(): Promise<void> {
    this.phase = 'reloading';
    // A save made meanwhile is older than some of the requests that are waiting.
    do await this.climb();
    while (this.check());
    if (!this.isLeaving()) this.resume();
  }

  private isLeaving(): boolean {
    return this.phase === 'leaving';
  }

  private resume(): void {
    this.phase = 'serving';
    // Nothing else may be left to keep the process alive until the mend.
    if (this.failure) this.vigil ??= setInterval(() => {}, WAIT_LIMIT_MS);
    else this.vigil = void clearTimeout(this.vigil);
    this.gate.release();
  }

  private async climb(): Promise<void> {
    this.failure = undefined;
    await awaitSaves([...this.changed]);
    const began = performance.now();
    const cause = this.changed.size > 0 ? `${listed([...this.changed])} changed` : `${shown(this.entry.slot.file)} was evicted`;
    let outcome = await this.runAgain();
    let wider: string | undefined;
    if (outcome.kind === 'failed' && !(outcome.error instanceof Exit)) {
      await delay(SECOND_LOOK_MS);
      if (this.check()) return;
      if (await this.isBrokenEdit(outcome.error)) return this.fail(outcome.error);
      wider = `running fewer failed (${messageOf(outcome.error)})`;
    } else if (outcome.kind === 'started' && this.report?.skipped.length) {
      wider = `a kept module was holding on to the old ${listed(this.report.skipped)}`;
    }
    if (wider && !this.isLeaving()) {
      this.rearm();
      evictAll();
      outcome = await this.runAgain();
    }

    if (this.isLeaving()) return;
    if (outcome.kind === 'started') {
      this.changed.clear();
      this.closeVacant();
      return tellReloaded(cause, this.report?.event, wider, performance.now() - began);
    }
    const seconds = Math.round(this.listenLimit / 1000);
    const why = outcome.kind === 'failed' ? `running it again failed (${messageOf(outcome.error)})` : `the app has not listened again after ${seconds} s`;
    if (outcome.kind === 'failed' && !this.channel) this.fail(outcome.error);
    this.restart(`${cause}, and ${why}`);
  }

  private async isBrokenEdit(error: unknown): Promise<boolean> {
    if (isPlainlyBroken(error)) return true;
    // With no port to stop at, a trial would do the program's real work.
    if (ports.size === 0 || isAboutSomethingHeld(error)) return false;
    return failsAfresh(error, this.listenLimit);
  }

  private fail(error: unknown): void {
    this.failure = describeFailure(error);
    this.changed.clear();
    vacateReplaced();
    tellBroken(this.failure);
  }

  private async runAgain(): Promise<Outcome> {
    const doubtful = doubtfulPorts();
    const { evicted } = evictChanged([...outdatedData(), ...doubtful.flatMap((port) => port.owners)]);
    const relink = carryEdges([...this.evicted.splice(0), ...evicted]);
    for (const port of doubtful) port.vacate();
    vacateReplaced();
    await unloadAhead(this.entry.slot);
    if (this.isLeaving()) return { kind: 'silent' };

    prepareAdapters();
    this.report = undefined;
    this.generation++;
    this.phase = 'starting';
    const started = this.awaitListens(this.listenLimit);
    const { settle } = this;
    const witness = new Witness();
    this.rerun.run(performance.now(), () => this.entry.run()).then(
      () => {
        relink();
        if (this.awaited <= 0) setImmediate(() => settle?.({ kind: 'started' }));
      },
      (error: unknown) => (this.settle === settle ? settle?.({ kind: 'failed', error }) : Promise.reject(error)),
    );
    const outcome = await started;
    if (outcome.kind === 'failed') (this.witness = witness).recall();
    return outcome;
  }

  private awaitListens(limitMs: number): Promise<Outcome> {
    this.awaited = [...ports].filter((port) => port.vacant).length;
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        // A fresh process has the last word on how many ports there are, and on how long it takes to open them.
        if (limitMs < Infinity) this.settle?.({ kind: 'silent' });
        else if ([...ports].some((port) => !port.vacant)) this.settle?.({ kind: 'started' });
        else timer.refresh();
      }, Math.min(limitMs, Math.max(this.listenLimit, LISTEN_LIMIT_MS)));
      const settle = (outcome: Outcome): void => {
        if (this.settle !== settle) return;
        clearTimeout(timer);
        this.settle = undefined;
        if (this.phase === 'starting') this.phase = 'reloading';
        resolve(outcome);
      };
      this.settle = settle;
    });
  }

  private closeVacant(): void {
    for (const port of ports) if (port.vacant) port.close();
  }
}
