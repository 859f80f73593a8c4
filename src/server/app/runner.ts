/** Keeps a running app up to date. It checks the files before each request, and at each save. */
import { log } from '../../common/messages';
import { outsideRequests } from '../../effects/request';
import { treatAllWritesAsOwn } from '../../effects/writes';
import { checkAll } from '../../reload';
import type { OpenPages } from '../browser/open-pages';
import type { Reloader } from '../in-place/reloader';
import type { AppChannel } from '../protocol';
import { settings } from '../settings';
import { type GatedApp, Gate } from '../sockets/gate';
import { ports } from '../sockets/port';
import { ClusterWorkers } from './cluster';
import { UsedFiles } from './used-files';

export class Runner implements GatedApp {
  readonly gate = new Gate(this);
  readonly files: UsedFiles;
  /** Set under `--in-place` and `relmod/register`. */
  reloader: Reloader | undefined;
  /** Set with `--browser`. */
  pages: OpenPages | undefined;
  readonly workers: ClusterWorkers | undefined;
  /** Counts the checks that found changed code, and applied it in this process. */
  private reloads = 0;
  /** The connection to the supervisor. `relmod/register` has none, and so cannot restart. */
  private readonly channel: AppChannel | undefined;

  constructor(channel: AppChannel | undefined) {
    this.channel = channel;
    this.files = new UsedFiles(channel);
    this.workers = channel && new ClusterWorkers(this, channel);
  }

  /** For `--browser`. Call it before any package loads. */
  followPages(): void {
    const { OpenPages } = require('../browser/open-pages') as typeof import('../browser/open-pages');
    this.pages = new OpenPages(
      () => this.reloads,
      (path) => this.files.watch(path),
    );
  }

  /** Call just before the app runs. */
  start({ isInPlace }: { isInPlace: boolean }): void {
    treatAllWritesAsOwn();
    this.files.start(isInPlace);
    if (!isInPlace) return;
    const { Reloader } = require('../in-place/reloader') as typeof import('../in-place/reloader');
    this.reloader = new Reloader(this, this.channel);
  }

  /** Checks the files, and begins the restart or reload that they need. Returns whether the app is up to date. */
  applyChanges(): boolean {
    if (this.gate.isClosed) return false;
    this.reloader?.takeOver();
    const { needRestart, reloadable } = this.files.takeChanges();
    // With no supervisor, the engine gets every change, and warns of those that it cannot apply.
    if (!this.channel) return this.reload([...needRestart, ...reloadable]);
    // Running a cluster's entry again would only start more workers.
    if (this.workers?.isAny) needRestart.push(...reloadable);
    // The supervisor adds the changes to its own files, and decides. If it restarts the app, `drain` follows.
    const isRestarting = this.channel.ask({ type: 'check', needRestart, reloadable: this.reloader ? reloadable : [] });
    // For most requests the list is empty, and nothing reloads.
    if (!isRestarting) return this.reload(reloadable);
    this.gate.isClosed = true;
    return false;
  }

  onSave(): void {
    // Even with `--lazy`: an open page, WebSocket or event stream may never send another request.
    const isAwaited = this.pages?.isAnyOpen === true || [...ports].some((port) => port.streams().length > 0);
    if (settings.lazy && ports.size > 0 && !isAwaited) return;
    if (this.applyChanges()) this.pages?.check();
  }

  /** Prints a line. The supervisor prints the same one only once. */
  printNotice(text: string): void {
    if (this.channel) this.channel.report({ type: 'notice', text });
    else log(text);
  }

  /** Evicts the stale modules. Returns false if the entry is among them, because requests must wait until it has run. */
  private reload(changed: string[]): boolean {
    if (changed.length > 0) {
      this.reloads++;
      outsideRequests(checkAll);
    }
    return this.reloader?.applyChanges(changed) ?? true;
  }
}
