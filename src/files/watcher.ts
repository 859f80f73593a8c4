/**
 * Notices saves, for every command. A report is a hint: the path may have been only touched, so confirm it with a stamp.
 *
 * Only folders are watched, because a watch on a file ends when an editor replaces the file. Each path of interest has an
 * entry, and so do the folders above it and the targets of its links. An event reads its entry again, with all that is
 * reached through it.
 *
 * This is built on `fs.watch`. chokidar 4 drops the second of two quick saves, and has no recursive watch. watchpack 2.8
 * loses a file when a folder above it is replaced, or a link to its folder is changed.
 */
import fs from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { clearTimeout, setTimeout } from 'node:timers';
import { projectRoot } from '../common/options';
import { foldCase } from '../common/paths';
import { now } from '../common/time';
import { reportsEveryWrite } from './barrier/protocol';
import { FolderEvents, USES_RECURSIVE_WATCH, isBelow } from './folder-events';
import { Batch } from './saves';
import { isRecent, kindOnDisk, statOf, versionOf } from './stamp';

// Captured at load, so that stubs and relmod's own read tracking do not affect these calls.
const { lstatSync, readdirSync, readlinkSync, realpathSync } = fs;

/** How often the folders that cannot be watched are read. */
const POLL_MS = 500;
/** The pause after a poll is at least this many times as long as the poll took, which limits its share of the CPU. */
const POLL_PAUSE_FACTOR = 20;

/** The files that editors and `sed -i` write while saving. A folder may have such a name too, as `sediments` does. */
export const TEMPORARY_FILE =
  /^(\.DS_Store|4913|\.#.*|#.*#|.*~|\..*\.sw[a-px]|.*\.(tmp|crswap|kate-swp)(\.\d[\w.]*)?|.*___jb_\w+___|sed\w{6})$/;

/** Says whether to leave a file, or a folder with all that it holds, out of a tree. */
export type Skip = (path: string, isFolder: boolean) => boolean;

export interface WatcherOptions {
  /** The folder that holds most of the paths, and has the recursive watch. The default is the project's. */
  root?: string;
  /** Set to poll at this interval, and not use the system's events. */
  pollMs?: number | undefined;
}

class Entry {
  readonly path: string;
  /** What was at the path when it was last read, with links followed. */
  kind: 'file' | 'folder' | undefined;
  version = '';
  /** It was read so soon after a write that another write could leave the same version. */
  isRecent = false;
  /** Whether the path was passed to `add`. */
  isAdded = false;
  /** The `skip` of each tree that the path is in. */
  trees: Skip[] = [];
  parent: Entry | undefined;
  readonly children = new Map<string, Entry>();
  /** The entry that this one is a link to, and the entries that are links to this one. */
  target: Entry | undefined;
  readonly links = new Set<Entry>();
  /** Set while the entry is a folder that is watched or polled. */
  open: { realPath: string; stop(): void } | undefined;

  constructor(path: string) {
    this.path = path;
  }

  /** A tree reports its files only. */
  get isReported(): boolean {
    return this.isAdded || (this.trees.length > 0 && this.kind === 'file');
  }
}

export class Watcher {
  private readonly root: string;
  private readonly pollMs: number | undefined;
  private readonly batch: Batch;
  private readonly events = new FolderEvents();
  private readonly entries = new Map<string, Entry>();
  /** By folder, the `skip` of each tree that starts there. */
  private readonly trees = new Map<string, Skip[]>();
  /** The folders where a change may come with no event. */
  private readonly polled = new Set<Entry>();
  private pollTimer: NodeJS.Timeout | undefined;

  constructor(onChange: (paths: string[]) => void, options: WatcherOptions = {}) {
    this.root = options.root ?? projectRoot;
    this.pollMs = options.pollMs;
    this.batch = new Batch(onChange);
  }

  /** From now on, reports `path` when that file changes, or that folder's list of entries. It need not exist. */
  add(path: string): void {
    if (this.entries.get(path)?.isAdded) return;
    const entry = this.entryAt(resolve(path));
    entry.isAdded = true;
    if (!entry.open) this.open(entry);
  }

  /**
   * From now on, reports each file below `folder` that is created, changed or deleted, except for editors' temporary
   * files. Links are followed. The folder need not exist.
   */
  addTree(folder: string, skip: Skip = () => false): void {
    const path = resolve(folder);
    const entry = this.entryAt(path);
    this.trees.set(path, [skip, ...(this.trees.get(path) ?? [])]);
    this.refresh(entry, 'new tree');
  }

  /** Leaves out of the reports all that is known to have changed so far. */
  discard(): void {
    this.comparePolled();
    this.batch.cancel();
  }

  close(): void {
    this.batch.cancel();
    clearTimeout(this.pollTimer);
    for (const entry of this.entries.values()) entry.open?.stop();
    this.entries.clear();
    this.polled.clear();
  }

  private entryAt(path: string): Entry {
    let entry = this.entries.get(path);
    if (!entry) {
      this.entries.set(path, (entry = new Entry(path)));
      this.read(entry);
    }
    return entry;
  }

  private childOf(folder: Entry, name: string): Entry {
    const path = join(folder.path, name);
    const child = this.entries.get(path) ?? new Entry(path);
    this.entries.set(path, child);
    folder.children.set(name, child);
    child.parent = folder;
    return child;
  }

  /** Brings an entry's state up to date. Its folder is watched first, so that no later change is missed. */
  private read(entry: Entry): void {
    if (!entry.parent && this.needsParent(entry.path)) {
      const parent = this.entryAt(dirname(entry.path));
      this.childOf(parent, basename(entry.path));
      if (!parent.open) this.open(parent);
    }
    const own = statOf(entry.path, lstatSync);
    const target = own?.isSymbolicLink() ? linkTarget(entry.path) : undefined;
    const stats = target === undefined ? own : statOf(entry.path);
    entry.kind = stats && (stats.isDirectory() ? 'folder' : 'file');
    entry.version = versionOf(stats);
    entry.isRecent = stats !== undefined && isRecent(stats);
    entry.target?.links.delete(entry);
    entry.target = target === undefined ? undefined : this.entryAt(target);
    entry.target?.links.add(entry);
  }

  /**
   * A folder's parent reports that the folder was replaced. But the folders above the project, such as the home folder,
   * are busy, and on macOS and Windows each further watch is costly. Those are watched only if there is no other way.
   */
  private needsParent(path: string): boolean {
    const parent = dirname(path);
    if (parent === path) return false;
    if (isBelow(this.root, path) || (!USES_RECURSIVE_WATCH && !isBelow(parent, this.root))) return true;
    return kindOnDisk(path, lstatSync) !== 'folder';
  }

  /**
   * Reads an entry again, with the entries below it and the links to it, and reports those that differ. An event alone
   * is not enough, because Windows also sends one for a read, unless two quick writes could have left the same timestamp.
   */
  private refresh(entry: Entry, cause: 'event' | 'check' | 'new tree', seen = new Set<Entry>()): void {
    if (seen.has(entry)) return;
    seen.add(entry);
    const { kind: oldKind, version: oldVersion, isRecent: wasRecent, isReported: wasReported } = entry;
    this.read(entry);
    entry.trees = this.treesOf(entry);
    const isChanged = entry.version !== oldVersion || (cause === 'event' && wasRecent);
    if (isChanged && (wasReported || (entry.isReported && cause !== 'new tree'))) {
      this.batch.add(entry.path, oldKind !== undefined);
    }
    // Always watch anew: inodes are reused, so a folder that was made again cannot be told from the deleted one.
    this.open(entry);
    if (entry.open && entry.trees.length > 0) for (const name of namesIn(entry.path)) this.childOf(entry, name);
    for (const child of entry.children.values()) this.refresh(child, cause === 'event' ? 'check' : cause, seen);
    for (const link of [...entry.links]) this.refresh(link, cause, seen);
    this.dropIfUnused(entry);
  }

  private treesOf({ path, parent, kind }: Entry): Skip[] {
    const isFolder = kind === 'folder';
    const isLeftOut = !kind || (!isFolder && TEMPORARY_FILE.test(basename(path)));
    const inherited = isLeftOut ? [] : (parent?.trees.filter((skip) => !skip(path, isFolder)) ?? []);
    return [...(this.trees.get(path) ?? []), ...inherited];
  }

  private dropIfUnused(entry: Entry): void {
    if (entry.isAdded || entry.trees.length > 0 || entry.children.size > 0 || entry.links.size > 0) return;
    entry.open?.stop();
    this.polled.delete(entry);
    this.entries.delete(entry.path);
    entry.parent?.children.delete(basename(entry.path));
    entry.target?.links.delete(entry);
  }

  /** Watches the entry if it is a folder whose entries matter. The old watch ends last, so that no event is lost. */
  private open(entry: Entry): void {
    const old = entry.open;
    entry.open = undefined;
    this.polled.delete(entry);
    if (entry.kind === 'folder' && (entry.isAdded || entry.trees.length > 0 || entry.children.size > 0)) {
      try {
        this.watchFolder(entry);
      } catch {
        // The system's limit on watches is reached, or the folder is unreadable or has just gone.
        this.startPolling(entry);
      }
    }
    old?.stop();
  }

  private watchFolder(folder: Entry): void {
    const realPath = realpathSync.native(folder.path);
    // A tree ends at a link that leads back to a folder above it.
    for (let above = folder.parent; above; above = above.parent) {
      if (above.open?.realPath === realPath) folder.trees = folder.trees.filter((skip) => !above?.trees.includes(skip));
    }
    folder.open = { realPath, stop: () => {} };
    if (this.pollMs !== undefined) return this.startPolling(folder);
    folder.open.stop = this.events.listen(realPath, folder.path === this.root || folder.trees.length > 0, {
      onEvent: (type, name) => this.onEvent(folder, type, name),
      onError: () => this.startPolling(folder),
    });
    // A network drive, or a folder that is shared with a container, sends no events for changes from the other side.
    if (process.platform === 'linux' && !reportsEveryWrite(realPath)) this.startPolling(folder);
  }

  private onEvent(folder: Entry, type: fs.WatchEventType, name: string | null): void {
    if (name === null || isAbsolute(name)) return this.refresh(folder, 'check');
    if (type === 'rename' && folder.isAdded) this.batch.add(folder.path, true);
    for (const child of this.childrenNamed(folder, name)) {
      // Windows also reports a change to a folder when one of its entries changes.
      if (type === 'rename' || child.kind !== 'folder') this.refresh(child, 'event');
    }
    // A watch stays with a folder that was moved or deleted, and reports that under the folder's own name.
    if (type === 'rename' && !folder.parent && name === basename(folder.path)) this.refresh(folder, 'check');
  }

  private childrenNamed(folder: Entry, name: string): Entry[] {
    if (folder.trees.length > 0) this.childOf(folder, name);
    const child = folder.children.get(name);
    if (!USES_RECURSIVE_WATCH) return child ? [child] : [];
    // These systems find a file by any spelling of its name, and an event has the one that is on the disk.
    return [...folder.children].filter(([other]) => foldCase(other) === foldCase(name)).map(([, entry]) => entry);
  }

  private startPolling(folder: Entry): void {
    this.polled.add(folder);
    this.pollTimer ??= setTimeout(() => this.poll(), this.pollMs ?? POLL_MS);
  }

  private poll(): void {
    const began = now();
    this.comparePolled();
    const pause = Math.max(this.pollMs ?? POLL_MS, POLL_PAUSE_FACTOR * (now() - began));
    this.pollTimer = this.polled.size > 0 ? setTimeout(() => this.poll(), pause) : undefined;
  }

  private comparePolled(): void {
    for (const entry of [...this.polled].flatMap((folder) => [folder, ...folder.children.values()])) {
      const isOutdated = versionOf(statOf(entry.path)) !== entry.version;
      if (isOutdated && this.entries.get(entry.path) === entry) this.refresh(entry, 'check');
    }
  }
}

/** Where a link points. That may be another link, or be missing. */
function linkTarget(link: string): string | undefined {
  try {
    return resolve(realpathSync.native(dirname(link)), readlinkSync(link));
  } catch {
    return undefined;
  }
}

/** The names in a folder, or none if it is gone or cannot be read. */
function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}
