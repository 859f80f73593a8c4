/** Runs a check when a save, or a burst of saves, has ended. Requests make their own check, and never wait for this one. */
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { projectRoot } from '../../common/options';
import { fileStamp } from '../../files/stamp';
import { projectFolders } from '../changes/workspace';
import { FolderWatcher } from './folder-watcher';

/** A burst has ended when no file has been saved for this long. A tool that has saved several files may save more. */
const QUIET_MS = { oneFile: 80, severalFiles: 300 };
/** A file that is written without a pause must not put the check off for ever. */
const BURST_LIMIT_MS = 5000;
/** How often to look for new folders to watch. This does not read the disk. */
const TICK_MS = 200;
/**
 * Watchers can miss a change, so there is also a check at intervals. The pause after one is at least `minMs`, and
 * `costFactor` times as long as the check took, which limits its share of the CPU.
 */
const POLLING = {
  withEvents: { minMs: 1000, costFactor: 500 },
  withoutEvents: { minMs: TICK_MS, costFactor: 50 },
};

interface Burst {
  startedAt: number;
  /** The files in use that were saved. An editor's temporary files are not among them. */
  files: Set<string>;
  timer?: NodeJS.Timeout;
}

export interface CheckedApp {
  /** Whether a save should be acted on now, and not at the next request. */
  wantsChecks(): boolean;
  check(): void;
}

/** Its timers and watchers do not keep a finished program alive. */
export class SaveChecker {
  private readonly app: CheckedApp;
  private readonly watcher = new FolderWatcher(projectFolders().at(-1) ?? projectRoot, (path) => this.onEvent(path));
  private burst: Burst | undefined;
  private lastCheckAt = 0;
  /** How long the last two checks took. One may be slow only because it found a change, or the machine was busy. */
  private costsMs = [0, 0];

  constructor(app: CheckedApp) {
    this.app = app;
  }

  /** Call before the app starts. Timers and watchers keep their async context, which must hold none of the app's code. */
  start(): void {
    // Timers run before file events. The immediate lets a burst that has just begun be seen first.
    setTimeout(() => setImmediate(() => this.tick()), TICK_MS).unref();
  }

  private tick(): void {
    this.start();
    if (!this.app.wantsChecks()) return;
    // A file in a new folder may have been saved before the folder was watched, and more may follow.
    if (this.watcher.update()) this.extendBurst();
    const { minMs, costFactor } = this.watcher.isComplete ? POLLING.withEvents : POLLING.withoutEvents;
    const pauseMs = Math.max(minMs, costFactor * Math.min(...this.costsMs));
    if (!this.burst && performance.now() - this.lastCheckAt >= pauseMs) this.check();
  }

  private onEvent(path: string): void {
    this.extendBurst(fileStamp.all.has(path) ? path : undefined);
  }

  private extendBurst(file?: string): void {
    const burst = (this.burst ??= { startedAt: performance.now(), files: new Set() });
    if (file) burst.files.add(file);
    if (performance.now() - burst.startedAt > BURST_LIMIT_MS) return;
    clearTimeout(burst.timer);
    const timer = setTimeout(
      () => setImmediate(() => burst.timer === timer && this.endBurst()),
      burst.files.size > 1 ? QUIET_MS.severalFiles : QUIET_MS.oneFile,
    );
    burst.timer = timer.unref();
  }

  private endBurst(): void {
    this.burst = undefined;
    if (this.app.wantsChecks()) this.check();
  }

  private check(): void {
    const began = performance.now();
    this.app.check();
    this.lastCheckAt = performance.now();
    this.costsMs = [...this.costsMs.slice(1), this.lastCheckAt - began];
  }
}
