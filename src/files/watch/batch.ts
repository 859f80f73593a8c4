/** Collects changed paths, and reports them together once the save is complete. */
import { clearTimeout, setTimeout } from 'node:timers';
import { now } from '../../common/clock';
import { type PathState, readState } from './path-state';

/** A save has ended when nothing has changed for this long. Every restart waits for it. */
const QUIET_MS = 5;
/** Editors empty a file, or move it away, before they write it. It may stay so for this long. */
const HALF_SAVED_MS = 200;
/** A file that is written without a pause must not put the report off for ever. */
const LIMIT_MS = 1000;

interface Change {
  /** What was at the path before its first change in this batch. */
  before: PathState;
  latest: PathState;
  latestAt: number;
}

export class Batch {
  private readonly report: (paths: string[]) => void;
  private readonly changes = new Map<string, Change>();
  private startedAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(report: (paths: string[]) => void) {
    this.report = report;
  }

  add(path: string, before: PathState, latest: PathState): void {
    if (this.changes.size === 0) this.startedAt = now();
    this.changes.set(path, { before: this.changes.get(path)?.before ?? before, latest, latestAt: now() });
    if (now() - this.startedAt < LIMIT_MS) this.wait();
  }

  cancel(): void {
    clearTimeout(this.timer);
    this.changes.clear();
  }

  private wait(): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.end(), QUIET_MS);
  }

  private end(): void {
    const changes = [...this.changes];
    if (now() - this.startedAt < LIMIT_MS && changes.some(([path, change]) => isUnfinished(path, change))) {
      return this.wait();
    }
    this.changes.clear();
    // A file that came and went, as a tool's temporary file does, has changed nothing.
    const lasting = changes.filter(([, { before, latest }]) => before.kind !== 'missing' || latest.kind !== 'missing');
    if (lasting.length > 0) this.report(lasting.map(([path]) => path));
  }
}

/** Reads the disk, because the event for a file that has just been emptied may not have arrived yet. */
function isUnfinished(path: string, { before, latestAt }: Change): boolean {
  if (now() - latestAt >= HALF_SAVED_MS) return false;
  const { kind, isEmptyFile } = readState(path);
  return isEmptyFile || (kind === 'missing' && before.kind !== 'missing');
}
