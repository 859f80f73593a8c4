/** Keeps a running app up to date: checks before each request, holds requests during a reload, and asks for restarts. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { clearInterval, setImmediate, setInterval } from 'node:timers';
import { messageOf } from '../../common/errors';
import { formatFileList, log } from '../../common/messages';
import { currentRequest, outsideRequests } from '../../effects/request';
import type { Instance, MainScript } from '../../reload';
import type { OpenPages } from '../browser/open-pages';
import { Changes } from '../changes/changes';
import { type Failure, describeFailure } from '../error-page/failure';
import { logBroken } from '../in-place/log';
import { type ReloadHost, Reloader } from '../in-place/reloader';
import { type Crash, type FileContents, TYPED_RESTART } from '../protocol';
import { clearTerminal } from '../saves/clear';
import { settings } from '../settings';
import { Gate, type GatedApp, WAIT_LIMIT_MS } from '../sockets/gate';
import { handOver } from '../sockets/handover';
import { type Port, detachedPorts, ports } from '../sockets/port';
import { type PortUser, detachReplacedPorts } from '../sockets/takeover';
import type { Channel } from './channel';
import { describeCrash, reportEnding } from './ending';
import { ExitError } from './faults';
import { type StartResult, Startup } from './startup';

const LISTEN_LIMIT_MS = 3000;

/**
 * - `first`: from the entry's first run until a turn after it listens. An edit can already trigger a reload.
 * - `serving`: the app answers requests, or the error page does.
 * - `reloading`: a reload is under way.
 * - `restarting`: this process is handing its sockets over to a new one.
 */
type Phase = 'first' | 'serving' | 'reloading' | 'restarting';

export class Runner implements GatedApp, PortUser, ReloadHost {
  readonly gate = new Gate(this);
  readonly entry: MainScript;
  readonly changes: Changes;
  phase: Phase = 'first';
  /** Set while the last edit is broken. */
  failure: Failure | undefined;
  generation = 0;
  listenLimitMs = LISTEN_LIMIT_MS;
  /** The connection to the supervisor. `relmod/register` has none, and so cannot restart. */
  channel: Channel | undefined;
  /** Set with `--browser`. */
  pages: OpenPages | undefined;

  private readonly reloader: Reloader;
  /** A standby process may have waited for hours before the app started in it. */
  private readonly createdAt = performance.now();
  private lastStartup: Startup | undefined;
  /** Inside any callback that comes from a reload's run of the entry: the time at which that run started. */
  private readonly runStartedAt = new AsyncLocalStorage<number>();
  /** Keeps the process alive while no server is listening, for example after a syntax error. */
  private keepAliveTimer: NodeJS.Timeout | undefined;

  constructor(entry: MainScript) {
    this.entry = entry;
    this.changes = new Changes(entry, (reason) => this.restart(reason));
    this.reloader = new Reloader(this);
  }

  get instance(): Instance | undefined {
    return this.entry.instance;
  }

  /** The milliseconds since the app first started in this process. */
  get uptime(): number {
    return performance.now() - this.createdAt;
  }

  get canRestart(): boolean {
    return this.channel !== undefined;
  }

  get isRestarting(): boolean {
    return this.phase === 'restarting';
  }

  /** Whether the code that is running now is part of the app's start-up, even if it runs in a callback. */
  get isStarting(): boolean {
    const starting = this.phase === 'first' ? this.uptime < WAIT_LIMIT_MS : this.startup !== undefined;
    return starting && !currentRequest();
  }

  /** Whether a new process has ports that the app should have listened on by now. It may have given up, and never will. */
  get isOverdue(): boolean {
    return this.phase === 'first' && this.startup !== undefined && this.uptime > LISTEN_LIMIT_MS;
  }

  /** The start-up that is being waited for, if any. */
  private get startup(): Startup | undefined {
    return this.lastStartup?.pending ? this.lastStartup : undefined;
  }

  private get isIdle(): boolean {
    return this.phase === 'serving' || this.phase === 'first';
  }

  mustWait(port: Port): boolean {
    if ((port.detached || port.isProbed) && (this.startup || this.phase === 'first')) return true;
    // An app may send a request to its own first server before it starts its second.
    if (this.startup) return detachedPorts().length === 0 || this.isStale() || this.isRestarting;
    this.poll();
    return !this.isIdle;
  }

  /** Checks for changes, and starts a reload if there are any. */
  poll(): void {
    if (this.isOverdue) return outsideRequests(() => this.restartIfStale());
    if (this.startup || !this.isIdle) return;
    // With --import, Node takes a few turns to reach the entry. Until then the entry would be taken for an ES module.
    if (!this.instance && ports.size === 0 && this.uptime < LISTEN_LIMIT_MS) return;
    outsideRequests(() => this.isStale() && this.reloadUntilFresh(true));
  }

  onListen(): void {
    const { startup } = this;
    startup?.countListen();
    if (this.phase === 'first') this.listenLimitMs = Math.max(LISTEN_LIMIT_MS, 3 * this.uptime);
    // Wait a turn, because the callback of `listen` is still part of the start-up.
    setImmediate(() => {
      startup?.finishIfListening();
      if (this.phase === 'first' && !startup && !this.startup) this.phase = 'serving';
      this.changes.takeOver();
    });
  }

  /** In a process that inherited sockets, holds their requests until the first run has listened or failed. */
  async awaitFirstRun(): Promise<void> {
    const start = await (this.lastStartup = new Startup(this.listenLimitMs, true)).result;
    if (this.isRestarting) return;
    if (start.kind === 'failed') return this.leave('the app cannot start', describeCrash(start.error));
    this.phase = 'reloading';
    for (const port of detachedPorts()) port.close();
    await this.reloadUntilFresh(this.isStale());
  }

  startAgain(edited: FileContents, wrap: (run: () => void) => void): Promise<StartResult> {
    this.generation++;
    const startup = (this.lastStartup = new Startup(this.listenLimitMs, false));
    const onError = (error: unknown): void => {
      if (startup.pending) startup.finish({ kind: 'failed', error });
      // With top-level await, the entry can fail long after it has started to listen.
      else if (this.isIdle && !this.failure) this.restart(`the entry failed (${messageOf(error)})`);
    };
    const onLoaded = (): void => void setImmediate(() => startup.finishIfListening());
    this.channel?.report({ type: 'running', files: edited, limitMs: this.listenLimitMs });
    wrap(() => void this.runStartedAt.run(performance.now(), () => this.entry.run()).then(onLoaded, onError));
    this.channel?.report({ type: 'ran' });
    return startup.result;
  }

  /** Deals with an uncaught error or a `process.exit` that a reload caused. Returns false to let it take its course. */
  handleFault(fault: unknown): boolean {
    const isCleanExit = fault instanceof ExitError && fault.status === 0;
    if (this.phase === 'first' && (isCleanExit || !this.startup)) return false;
    if (this.phase !== 'serving') {
      if (this.startup) this.startup.finish({ kind: 'failed', error: fault });
      else if (!(fault instanceof ExitError)) console.error(fault);
      return true;
    }
    const startedAt = currentRequest() ? undefined : this.runStartedAt.getStore();
    if (startedAt === undefined) return false;
    // A run that failed may have left callbacks behind that fail too.
    if (this.failure) return true;
    if (!this.channel || isCleanExit || performance.now() - startedAt > this.listenLimitMs) return false;
    this.restart(`running it again failed (${messageOf(fault)})`);
    return true;
  }

  restart(reason: string): void {
    if (this.channel) this.leave(reason);
    else log(`${reason}. Restart to apply the change.`);
  }

  /** Call when the shutdown signal arrives. The process may now end by itself, once the app's handlers are done. */
  stop(): void {
    setImmediate(() => this.keepAlive(false));
  }

  /** Hands the connections over, and asks to be stopped. After a `crash`, the error page gets them, and not the app. */
  private leave(reason: string, crash?: Crash): void {
    const { channel } = this;
    if (!channel || this.isRestarting) return;
    if (!crash) clearTerminal(settings);
    this.pages?.signal();
    this.phase = 'restarting';
    this.reloader.prepareForRestart({ forget: reason === TYPED_RESTART });
    this.startup?.finish({ kind: 'timed-out' });
    this.keepAlive(true);
    void handOver(this.gate, channel).then(() => {
      reportEnding(channel, crash);
      if (crash) logBroken(crash.failure);
      channel.report({ type: 'restart', reason });
    });
  }

  private isStale(): boolean {
    return this.changes.check() && !this.isRestarting;
  }

  private restartIfStale(): void {
    if (this.isStale())
      this.restart(`${formatFileList(this.changes.takeFiles())} changed, and the app has not listened yet`);
  }

  private keepAlive(wanted: boolean): void {
    clearInterval(this.keepAliveTimer);
    this.keepAliveTimer = wanted ? setInterval(() => {}, WAIT_LIMIT_MS) : undefined;
  }

  /** Repeats the reload if a file was saved during it, because some of the waiting requests came after that save. */
  private async reloadUntilFresh(isStale: boolean): Promise<void> {
    if (!this.isRestarting) this.phase = 'reloading';
    for (; isStale; isStale = this.isStale()) {
      clearTerminal(settings);
      this.pages?.signal();
      this.failure = undefined;
      const result = await this.reloader.reloadOnce();
      if (result.kind === 'broken') this.showFailure(result.error);
      if (result.kind !== 'restart') continue;
      if (!this.channel && result.start?.kind === 'failed') this.showFailure(result.start.error);
      this.restart(result.reason);
    }
    if (this.isRestarting) return;
    this.phase = 'serving';
    this.keepAlive(this.failure !== undefined);
    this.gate.release();
  }

  private showFailure(error: unknown): void {
    this.failure = describeFailure(error);
    detachReplacedPorts();
    logBroken(this.failure);
  }
}
