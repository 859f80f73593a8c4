/** Keeps a running app up to date. It checks the files before each request and at each save, and leaves for a restart. */
import { outsideRequests } from '../../effects/request';
import { type Instance, checkAll, instancesInUse, runUnloadHooks } from '../../reload';
import type { OpenPages } from '../browser/open-pages';
import type { Reloader } from '../in-place/reloader';
import type { AppChannel, Failure } from '../protocol';
import { settings } from '../settings';
import { Gate, type GatedApp } from '../sockets/gate';
import { drain, handOverAtExit } from '../sockets/handover';
import { ports } from '../sockets/port';
import { ClusterWorkers } from './cluster';
import { causeOfExit } from './crash';
import { sendKept } from './kept';
import { UsedFiles } from './used-files';

export class Runner implements GatedApp {
  readonly gate = new Gate(this);
  readonly files: UsedFiles;
  /** Set under `--in-place` and `relmod/register`. */
  reloader: Reloader | undefined;
  /** Set with `--browser`. */
  pages: OpenPages | undefined;
  /** Counts the checks that found changed code, and applied it in this process. */
  reloads = 0;
  /** The connection to the supervisor. `relmod/register` has none, and so cannot restart. */
  private readonly channel: AppChannel | undefined;
  private readonly workers: ClusterWorkers | undefined;

  constructor(channel: AppChannel | undefined) {
    this.channel = channel;
    this.files = new UsedFiles(channel);
    this.workers = channel && new ClusterWorkers(this, channel);
  }

  get failure(): Failure | undefined {
    return this.reloader?.failure;
  }

  get instance(): Instance | undefined {
    return this.reloader?.entry.instance;
  }

  /** Checks the files, and begins the restart or reload that they need. Returns whether the app is up to date. */
  applyChanges(): boolean {
    if (this.gate.isClosed) return false;
    this.reloader?.takeOver();
    const { needRestart, reloadable } = this.files.takeChanges();
    // Running a cluster's entry again would only start more workers.
    if (this.workers?.isAny) needRestart.push(...reloadable);
    // The supervisor checks its own files too, and sends `drain` if either side has found a reason to restart.
    const isRestarting = this.channel?.ask({ type: 'check', needRestart, reloadable: this.reloader ? reloadable : [] });
    if (isRestarting) {
      this.gate.isClosed = true;
      return false;
    }
    // `relmod nodemon` does not restart for a file that it does not watch, and such a file must not be reloaded either.
    // Under `relmod/register`, the engine gets every change, and warns of those that it cannot apply.
    const changed = this.channel ? reloadable : [...needRestart, ...reloadable];
    if (changed.length > 0) {
      this.reloads++;
      outsideRequests(checkAll);
    }
    return this.reloader?.applyChanges(changed) ?? true;
  }

  onSave(): void {
    // Even with `--lazy`: an open page, WebSocket or event stream may never send another request.
    const isAwaited = this.pages?.isAnyOpen === true || [...ports].some((port) => port.streams().length > 0);
    if (settings.lazy && ports.size > 0 && !isAwaited) return;
    if (this.applyChanges()) this.pages?.check();
  }

  /** Gets ready for the shutdown signal. */
  async leave(channel: AppChannel): Promise<void> {
    this.pages?.notify();
    this.reloader?.stop();
    await Promise.all([drain(this.gate), this.workers?.drain()]);
    await runUnloadHooks(instancesInUse().sort((a, b) => a.serial - b.serial));
    sendKept(channel);
    channel.report({ type: 'drained' });
  }

  /** Call after the app's own `exit` handlers. */
  onExit(channel: AppChannel, status: number): void {
    const crash = causeOfExit(status);
    if (crash) channel.report({ type: 'crash', crash });
    handOverAtExit(this.gate, crash?.failure);
    sendKept(channel);
  }
}
