/** Waits for the end of a save. Editors empty a file, or move it away, before they write it. */
import { clearTimeout, setTimeout } from 'node:timers';
import { now } from '../common/time';
import { HALF_SAVED_MS, statOf } from './stamp';

/** A save has ended when nothing has changed for this long. Every restart waits for it. */
const QUIET_MS = 5;
/** A file that is written without a pause must not put a report off for ever. */
const BATCH_LIMIT_MS = 1000;

export function delay(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

function isHalfSaved(file: string): boolean {
  const stats = statOf(file);
  return !stats || (stats.isFile() && stats.size === 0 && Date.now() - stats.ctimeMs < HALF_SAVED_MS);
}

/** Returns a promise only if one of `files` looks half saved. It resolves once none does, or at the deadline. */
export function awaitSaves(files: readonly string[], deadline = now() + HALF_SAVED_MS): Promise<void> | undefined {
  if (now() > deadline || !files.some(isHalfSaved)) return undefined;
  return delay(2).then(() => awaitSaves(files, deadline));
}

/** Collects changed paths, and reports them together once the save is complete. */
export class Batch {
  private readonly report: (paths: string[]) => void;
  /** For each path, whether it existed before its first change in this batch. */
  private readonly existed = new Map<string, boolean>();
  private firstAt = 0;
  private latestAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(report: (paths: string[]) => void) {
    this.report = report;
  }

  add(path: string, existed: boolean): void {
    if (this.existed.size === 0) this.firstAt = now();
    if (!this.existed.has(path)) this.existed.set(path, existed);
    if (now() - this.firstAt > BATCH_LIMIT_MS) return; // The timer that is running will end the batch.
    this.latestAt = now();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.end(), QUIET_MS);
  }

  cancel(): void {
    clearTimeout(this.timer);
    this.existed.clear();
  }

  private end(): void {
    // A file that came and went, as a tool's temporary file does, has changed nothing.
    const paths = [...this.existed.keys()].filter((path) => this.existed.get(path) || statOf(path));
    if (now() - this.latestAt < HALF_SAVED_MS && paths.some(isHalfSaved)) {
      this.timer?.refresh();
      return;
    }
    this.existed.clear();
    if (paths.length > 0) this.report(paths);
  }
}
