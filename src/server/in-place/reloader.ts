/**
 * `--in-place` and `relmod/register`: runs the edited modules and their dependents again, up to the entry, as a handle
 * would. Whatever the old code left in other modules and in packages stays there.
 */
import { getHeapStatistics } from 'node:v8';
import { messageOf } from '../../common/errors';
import { clearScreen, displayPath, formatFileList, log } from '../../common/messages';
import { now } from '../../common/time';
import { listenersOn } from '../../effects/listeners';
import { isNoLongerLive, treatStartAsLoad } from '../../effects/owner';
import { currentRequest } from '../../effects/request';
import { takeRewrittenJsonModules } from '../../effects/writes';
import { awaitSaves, delay } from '../../files/saves';
import { entryFile } from '../../loader/node';
import { type RerunObstacle, MainScript, activate, evictModules, hasOldEsmVersions } from '../../reload';
import { describeFailure, failureText } from '../error-page/failure';
import { limits } from '../limits';
import type { AppChannel, Failure } from '../protocol';
import { settings } from '../settings';
import type { Gate } from '../sockets/gate';
import { type Port, ports } from '../sockets/port';
import { installAdapters, removeOldRegistrations } from './adapters';
import { trackEnvWrites, undoEnvWrites } from './env';

const MAX_HEAP_GROWTH = 512 * 1024 * 1024;

const OBSTACLE_TEXT: Record<RerunObstacle, string> = {
  untracked: 'is a package or ignored',
  'esm-checks-main': 'is an ES module that asks whether it is main',
  'esm-unsupported': 'is an ES module that this Node cannot run again',
};

export interface ReloadHost {
  readonly gate: Gate;
  readonly pages?: { notify(): void } | undefined;
  /** Checks the files, and ends by calling the reloader's `applyChanges`. */
  applyChanges(): boolean;
}

export class Reloader {
  readonly entry = new MainScript(entryFile() ?? process.argv[1] ?? '');
  /** Set while the last edit is broken. */
  failure: Failure | undefined;
  /** The first run is Node's own. A reload is `running` until the entry returns, and then awaits its `listen` calls. */
  private state: 'first run' | 'idle' | 'running' | 'awaiting ports' | 'stopped' = 'first run';
  private readonly host: ReloadHost;
  /** The connection to the supervisor. `relmod/register` has none, and so cannot restart. */
  private readonly channel: AppChannel | undefined;
  /** The changed files that the next run will pick up. */
  private readonly changed = new Set<string>();
  private readonly createdAt = now();
  /** How long the first run took to listen. A slow app gets longer to listen again. */
  private firstStartMs: number | undefined;
  /** Whether the app has listened on any port since its entry last ran. */
  private hasListened = false;
  /** The bytes in use at the first reload. */
  private firstHeap: number | undefined;
  /** The signal and exit handlers of the last version that started, from its unloading until a new one has started. */
  private oldHandlers: ReturnType<typeof listenersOn> = [];

  /** Create it before Node runs the entry. */
  constructor(host: ReloadHost, channel: AppChannel | undefined) {
    this.host = host;
    this.channel = channel;
    const isStarting = (): boolean => this.state !== 'idle' && !currentRequest();
    activate();
    installAdapters();
    trackEnvWrites(isStarting);
    treatStartAsLoad(isStarting);
  }

  /** Makes the entry reloadable, once Node has run it. With `--import`, Node takes a few turns to get that far. */
  takeOver(): void {
    if (this.state !== 'first run' || (!this.entry.instance && ports.size === 0)) return;
    this.state = 'idle';
    const obstacle = this.entry.takeOver();
    if (!obstacle) return;
    const text = `${displayPath(this.entry.file)} ${OBSTACLE_TEXT[obstacle]}, so each change needs a restart`;
    if (this.channel) this.channel.report({ type: 'notice', text });
    else log(`${text}. Restart by hand, or use relmod run.`);
  }

  onListen(): void {
    this.firstStartMs ??= now() - this.createdAt;
    this.hasListened = true;
    this.takeOver();
    this.host.gate.review();
  }

  /**
   * Call after the engine has evicted what `files` made stale. If the entry is among that, this starts a reload. Returns
   * whether requests may go on, to the app or to the error page.
   */
  applyChanges(files: readonly string[]): boolean {
    if (this.failure || this.entry.isStale || this.state === 'running')
      for (const file of files) this.changed.add(file);
    // A broken app is tried again only after a change. A failed `import` leaves the entry evicted in any case.
    const isStale = this.failure ? this.changed.size > 0 : this.entry.isStale;
    if (this.failure && isStale) this.entry.evict();
    if (isStale && this.state === 'idle') void this.reload();
    // Requests go on while ports are awaited, because an app may call its first server before it starts its second.
    return !isStale && this.state !== 'running';
  }

  /** Call before a restart. If the new version did not start, the old one's handlers can still save its data. */
  stop(): void {
    this.state = 'stopped';
    const emitter: NodeJS.EventEmitter = process;
    for (const { event, listener } of this.oldHandlers.reverse()) {
      if (!emitter.rawListeners(event).includes(listener)) emitter.prependListener(event, listener);
    }
  }

  private async reload(): Promise<void> {
    this.state = 'running';
    const files = [...this.changed];
    this.changed.clear();
    const cause = files.length > 0 ? `${formatFileList(files)} changed` : `${displayPath(this.entry.file)} was evicted`;
    if (this.channel && this.isHeapFull()) return this.restart(`${cause}, and Node cannot free old ES modules`);
    this.channel?.report({ type: 'reload', isFinished: false });
    await awaitSaves(files);
    if (settings.clear) clearScreen();
    this.host.pages?.notify();
    try {
      this.failure = undefined;
      await this.runEntry();
      if (!(await this.awaitPorts())) return this.restart(`${cause}, and the app has not listened again`);
      this.oldHandlers = [];
    } catch (error) {
      // A new process could not compile the file either. Any other error may come from running the app twice.
      const isTypo = error instanceof SyntaxError || (error as Error | undefined)?.name === 'SyntaxError';
      if (this.channel && !isTypo) return this.restart(`${cause}, and running it again failed (${messageOf(error)})`);
      this.failure = describeFailure(error);
      for (const port of ports) if (port.owners.some(isNoLongerLive)) port.detach();
      log(`${cause}; the app cannot start, and will be tried again after the next save`);
      process.stderr.write(failureText(this.failure));
    }
    this.finish();
  }

  /** Node never frees an old version of an ES module. Only a restart gets that memory back. */
  private isHeapFull(): boolean {
    const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
    this.firstHeap ??= used;
    // The limit includes the young generation, which can be most of a small heap.
    return hasOldEsmVersions() && used - this.firstHeap > Math.min(MAX_HEAP_GROWTH, limit / 4);
  }

  private async runEntry(): Promise<void> {
    // A `listen` from a callback does not show all the modules that led to it. If no other port is being replaced, such
    // a port counts as the entry's.
    const isAnyReplaced = [...ports].some((port) => port.detached || port.owners.some(isNoLongerLive));
    const entryPorts = isAnyReplaced ? [] : [...ports].filter((port) => !port.ownersKnown);
    evictModules([...takeRewrittenJsonModules(), ...entryPorts.flatMap((port) => port.owners)]);
    for (const port of ports) if (entryPorts.includes(port) || port.owners.some(isNoLongerLive)) port.detach();
    const handlers = listenersOn(process).filter(({ event }) => /^(SIG|exit$)/.test(String(event)));
    if (this.oldHandlers.length === 0) this.oldHandlers = handlers.filter(({ owner }) => isNoLongerLive(owner));
    await this.entry.unloadStale();
    if (this.state === 'stopped') return;
    undoEnvWrites();
    removeOldRegistrations();
    await this.entry.run();
  }

  /** Returns false if the app has not listened at all. If it has moved to another port, the old one is closed. */
  private async awaitPorts(): Promise<boolean> {
    if (this.state === 'running') this.state = 'awaiting ports';
    this.hasListened = false;
    this.host.gate.review();
    const awaited = (): Port[] => (this.state === 'stopped' ? [] : [...ports].filter((port) => port.detached));
    const deadline = now() + Math.max(limits.listen, 3 * (this.firstStartMs ?? 0));
    while (awaited().length > 0 && now() < deadline) await delay(1);
    if (awaited().length > 0 && !this.hasListened) return false;
    for (const port of awaited()) port.close();
    return true;
  }

  private finish(): void {
    if (this.state === 'stopped') return;
    this.state = 'idle';
    this.channel?.report({ type: 'reload', isFinished: true });
    // A file may have been saved in the meantime.
    this.host.applyChanges();
    this.host.gate.review();
  }

  /** `relmod/register` cannot restart. It gets here only if the app has not listened again. */
  private restart(reason: string): void {
    if (this.channel) return this.channel.report({ type: 'restart', reason });
    log(`${reason}. Its requests wait until it does, or until the next save.`);
    this.finish();
  }
}
