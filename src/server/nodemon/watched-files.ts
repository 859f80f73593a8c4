/** Reports the saves that nodemon would restart for. As under nodemon, a file that is only touched counts. */
import { statOf, versionOf } from '../../files/stamp';
import { Watcher } from '../../files/watcher';
import type { Run } from '../supervisor/run';
import { UnfinishedWrites } from '../unfinished-writes';
import type { NodemonOptions } from './args';
import type { NodemonPlan } from './plan';

const DEFAULT_POLL_MS = 100;

export class WatchedFiles {
  private readonly watcher: Watcher;
  /** The saves that wait for the end of `--delay`. */
  private readonly waiting = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  /** The version of each file that the running app was started for, or has written itself. */
  private readonly known = new Map<string, string>();
  private readonly writes = new UnfinishedWrites();

  constructor({ rules, delayMs, options }: NodemonPlan, onSave: (files: string[]) => void) {
    const report = (): void => {
      onSave([...this.waiting]);
      this.waiting.clear();
    };
    const onChange = (paths: string[]): void => {
      const saved = paths.filter((path) => rules.matches(path) && this.isNew(path));
      if (saved.length === 0) return;
      for (const file of saved) this.waiting.add(file);
      clearTimeout(this.timer);
      if (delayMs > 0) this.timer = setTimeout(report, delayMs);
      else report();
    };
    this.watcher = new Watcher(onChange, { pollMs: pollIntervalFor(options) });
    const skip = (path: string, isFolder: boolean): boolean => !(isFolder ? rules.enters(path) : rules.matches(path));
    for (const root of rules.roots) this.watcher.addTree(root, skip);
  }

  /** The new process will read the files as they are now, so the saves so far need no restart. */
  onStart({ child, cause }: Run): void {
    clearTimeout(this.timer);
    for (const each of [this.waiting, this.known, this.writes]) each.clear();
    this.watcher.discard();
    // A request may have found a save before its event has arrived.
    for (const file of cause?.files ?? []) this.known.set(file, versionOf(statOf(file)));
    child.onReport((report) => {
      if (report.type !== 'write') return;
      const { path, isFinished } = report;
      this.writes.record(path, isFinished);
      if (isFinished) this.known.set(path, versionOf(statOf(path)));
    });
  }

  private isNew(file: string): boolean {
    return !this.writes.has(file) && this.known.get(file) !== versionOf(statOf(file));
  }
}

/** Returns nothing if the system's events are to be used. */
export function pollIntervalFor({ legacyWatch, pollingInterval, watchOptions }: NodemonOptions): number | undefined {
  const polls = watchOptions?.usePolling ?? (legacyWatch || /^(1|true)$/i.test(process.env.CHOKIDAR_USEPOLLING ?? ''));
  return polls ? parseInt(String(watchOptions?.interval ?? pollingInterval)) || DEFAULT_POLL_MS : undefined;
}
