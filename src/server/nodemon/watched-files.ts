/** Reports the saves that nodemon would restart for. As under nodemon, a file that is only touched counts. */
import { OwnWrites } from '../../files/own-writes';
import { statOf, versionOf } from '../../files/stamp';
import { Watcher } from '../../files/watcher';
import type { Run } from '../supervisor/run';
import type { NodemonPlan } from './plan';

export class WatchedFiles {
  private readonly watcher: Watcher;
  /** The saves that wait for the end of `--delay`. */
  private readonly waiting = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  /** By file, a version that needs no restart: the one that caused the last restart, or that the app wrote itself. */
  private readonly accepted = new Map<string, string>();
  private writes = new OwnWrites();

  constructor({ rules, delayMs, pollMs }: NodemonPlan, onSave: (files: string[]) => void) {
    const report = (): void => {
      onSave([...this.waiting]);
      this.waiting.clear();
    };
    const isNew = (file: string): boolean =>
      !this.writes.isUnderWay(file) && this.accepted.get(file) !== versionOf(statOf(file));
    const onChange = (paths: string[]): void => {
      const saved = paths.filter((path) => rules.matches(path) && isNew(path));
      if (saved.length === 0) return;
      for (const file of saved) this.waiting.add(file);
      clearTimeout(this.timer);
      if (delayMs > 0) this.timer = setTimeout(report, delayMs);
      else report();
    };
    this.watcher = new Watcher(onChange, { pollMs });
    const skip = (path: string, isFolder: boolean): boolean => !(isFolder ? rules.enters(path) : rules.matches(path));
    for (const root of rules.roots) this.watcher.addTree(root, skip);
  }

  /** The new process will read the files as they are now, so the saves so far need no restart. */
  onStart({ child, cause }: Run): void {
    clearTimeout(this.timer);
    this.waiting.clear();
    this.accepted.clear();
    this.writes = new OwnWrites();
    this.watcher.discard();
    // A request may have found a save before its event has arrived.
    for (const file of cause?.files ?? []) this.accepted.set(file, versionOf(statOf(file)));
    child.onReport((report) => {
      if (report.type !== 'write') return;
      const { path, isFinished } = report;
      this.writes.record(path, isFinished);
      if (isFinished) this.accepted.set(path, versionOf(statOf(path)));
    });
  }
}
