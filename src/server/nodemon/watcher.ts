/** Watches the files that nodemon would. As under nodemon, a file that is only touched counts as changed. */
import fs from 'node:fs';
import { join } from 'node:path';
import { awaitSaves } from '../../files/saves';
import { type Watch, Watches } from '../saves/watches';
import { WatchFilter, type WatchRules } from './rules';

/** A burst of saves that ends within this time is reported as one. */
const SETTLE_MS = 40;
/** Events can be lost, as on a shared folder, so the files are also compared now and then. */
const FALLBACK_POLL_MS = 1000;

export interface WatchTiming {
  /** How long no file must change before the changes are reported. */
  delayMs: number;
  /** Set to poll at this interval, and not use the system's events. */
  pollMs: number | undefined;
}

export class Watcher {
  private readonly roots: string[];
  private readonly filter: WatchFilter;
  private readonly timing: WatchTiming;
  private readonly onChange: (files: string[]) => void;
  /** The modification time, size and inode of each watched file, as of the last scan. */
  private stats: Map<string, string>;
  private readonly watches = new Watches({ persistent: true });
  /** By path and inode, because a folder that was deleted and made again needs a new watcher. */
  private readonly watchers = new Map<string, Watch | undefined>();
  private readonly changed = new Set<string>();
  private scanTimer: NodeJS.Timeout | undefined;
  private reportTimer: NodeJS.Timeout | undefined;

  constructor(rules: WatchRules, timing: WatchTiming, onChange: (files: string[]) => void) {
    this.roots = rules.roots;
    this.filter = new WatchFilter(rules);
    this.timing = timing;
    this.onChange = onChange;
    this.stats = this.readStats();
    this.poll(0);
  }

  get fileCount(): number {
    return this.stats.size;
  }

  /** Returns the changes that have not been reported yet, and never reports them. `isWanted` leaves the others. */
  take(isWanted: (file: string) => boolean = () => true): string[] {
    this.scan();
    const files = [...this.changed].filter(isWanted);
    for (const file of files) this.changed.delete(file);
    return files;
  }

  private poll(lastScanMs: number): void {
    const { pollMs } = this.timing;
    const wait = pollMs ? Math.max(pollMs, 5 * lastScanMs) : Math.max(FALLBACK_POLL_MS, 100 * lastScanMs);
    setTimeout(() => {
      const began = performance.now();
      this.scan();
      this.poll(performance.now() - began);
    }, wait);
  }

  private scan(): void {
    clearTimeout(this.scanTimer);
    this.scanTimer = undefined;
    const before = this.stats;
    const after = (this.stats = this.readStats());
    const files = [...after.keys(), ...before.keys()].filter((file) => before.get(file) !== after.get(file));
    if (files.length === 0) return;
    for (const file of files) this.changed.add(file);
    clearTimeout(this.reportTimer);
    this.reportTimer = setTimeout(() => void this.report(), this.timing.delayMs);
  }

  private async report(): Promise<void> {
    const saving = awaitSaves([...this.changed]);
    const files = saving ? await saving.then(() => this.take()) : [...this.changed];
    for (const file of files) this.changed.delete(file);
    if (files.length > 0) this.onChange(files);
  }

  private readStats(): Map<string, string> {
    const found = new Map<string, string>();
    const unused = new Set(this.watchers.keys());
    const watch = (path: string, inode: number, root?: string): void => {
      const key = `${inode} ${path}`;
      if (!unused.delete(key) && !this.watchers.has(key)) this.watchers.set(key, this.watch(path, root));
    };
    /**
     * `root` is the watched path or the link that `path` was reached through. `above` has the folders on the way here,
     * to stop at a link that leads back to one.
     */
    const visit = (path: string, root: string, above: string[]): void => {
      try {
        const stats = fs.statSync(path);
        const id = `${stats.dev} ${stats.ino}`;
        if (!stats.isDirectory()) {
          if (!this.filter.matches(path)) return;
          if (path === root) watch(path, stats.ino);
          found.set(path, `${stats.mtimeMs} ${stats.size} ${stats.ino}`);
        } else if (!above.includes(id) && this.filter.enters(path)) {
          watch(path, stats.ino, root);
          for (const entry of fs.readdirSync(path, { withFileTypes: true })) {
            const child = join(path, entry.name);
            if (!entry.isFile() || this.filter.matches(child))
              visit(child, entry.isSymbolicLink() ? child : root, [...above, id]);
          }
        }
      } catch {
        // The path is gone, or cannot be read.
      }
    };
    for (const root of this.roots) visit(root, root, []);
    for (const key of unused) {
      this.watchers.get(key)?.close();
      this.watchers.delete(key);
    }
    return found;
  }

  private watch(path: string, root: string | undefined): Watch | undefined {
    if (this.timing.pollMs) return undefined;
    const onEvent = (event: string, name: string | null): void => {
      const isOtherFile = event === 'change' && name && !this.stats.has(path) && !this.stats.has(join(path, name));
      if (!isOtherFile) this.scanTimer ??= setTimeout(() => this.scan(), SETTLE_MS);
    };
    try {
      return this.watches.watch(path, { root }, onEvent);
    } catch {
      return undefined; // The system's limit on watchers is reached, so polling has to do.
    }
  }
}
