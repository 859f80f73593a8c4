/**
 * Notices saves, for every command. A report is a hint: the path may have been only touched, so confirm it with a stamp.
 *
 * Only folders are watched, because a watch on a file ends when an editor replaces the file. The watcher has an `Entry` for
 * each path that it was given, for each folder above one, and for the target of each link. An event names one entry.
 * `refresh` reads that entry again, and all that is reached through it, and reports those that differ.
 *
 * This is built on `fs.watch`. chokidar 4 drops the second of two quick saves, and has no recursive watch. watchpack 2.8
 * loses a file when a folder above it is replaced, or a link to its folder is changed.
 */
import fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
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

/**
 * Why an entry is read again.
 * - `event`: an event has named it.
 * - `check`: it is polled, or something above it has changed.
 * - `new tree`: it is in a tree that was just added, whose existing files are not changes.
 */
type Cause = 'event' | 'check' | 'new tree';

/** One path, as it was when it was last read. */
class Entry {
  readonly path: string;
  /** Links are followed. It is `undefined` if nothing is there. */
  kind: 'file' | 'folder' | undefined;
  version = '';
  /** It was read so soon after a write that another write could leave the same version. */
  isRecent = false;
  /** Whether the path was passed to `add`. */
  isAdded = false;
  /** The `skip` of each tree that starts here. */
  readonly ownTrees: Skip[] = [];
  /** The same for each tree that the path is in. */
  trees: Skip[] = [];
  parent: Entry | undefined;
  readonly children = new Map<string, Entry>();
  /** The entry that this one is a link to, and the entries that are links to this one. */
  target: Entry | undefined;
  readonly links = new Set<Entry>();
  /** Set while the entry is a folder that is watched or polled. */
  watch: { realPath: string; stop?(): void } | undefined;

  constructor(path: string) {
    this.path = path;
  }

  /** A tree reports its files only. */
  get isReported(): boolean {
    return this.isAdded || (this.trees.length > 0 && this.kind === 'file');
  }

  /** Whether the path, or anything below it, is of interest. */
  get isWanted(): boolean {
    return this.isAdded || this.trees.length > 0 || this.children.size > 0;
  }

  updateTrees(): void {
    const isFolder = this.kind === 'folder';
    const isLeftOut = !this.kind || (!isFolder && TEMPORARY_FILE.test(basename(this.path)));
    const inherited = isLeftOut ? [] : (this.parent?.trees ?? []);
    this.trees = [...this.ownTrees, ...inherited.filter((skip) => !skip(this.path, isFolder))];
  }

  /** If this is a link back to a folder above it, takes it out of that folder's trees. They would have no end. */
  cutLoop(realPath: string): void {
    for (let above = this.parent; above; above = above.parent) {
      const { watch, trees } = above;
      if (watch?.realPath === realPath) this.trees = this.trees.filter((tree) => !trees.includes(tree));
    }
  }
}

export class Watcher {
  private readonly root: string;
  private readonly pollMs: number | undefined;
  private readonly batch: Batch;
  private readonly events = new FolderEvents();
  private readonly entries = new Map<string, Entry>();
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
    if (!entry.watch) this.watchAnew(entry);
  }

  /**
   * From now on, reports each file below `folder` that is created, changed or deleted, except for editors' temporary
   * files. Links are followed. The folder need not exist.
   */
  addTree(folder: string, skip: Skip = () => false): void {
    const entry = this.entryAt(resolve(folder));
    entry.ownTrees.push(skip);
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
    for (const entry of this.entries.values()) entry.watch?.stop?.();
    this.entries.clear();
    this.polled.clear();
  }

  private onEvent(folder: Entry, type: fs.WatchEventType, name: string | null): void {
    if (name === null) return this.refresh(folder, 'check');
    // `rename` means that an entry has come or gone, which changes the folder's listing.
    if (type === 'rename' && folder.isAdded) this.batch.add(folder.path, true);
    if (folder.trees.length > 0) this.childOf(folder, name);
    for (const child of childrenNamed(folder, name)) {
      // Windows also reports a change to a folder when one of its entries changes.
      if (type === 'rename' || child.kind !== 'folder') this.refresh(child, 'event');
    }
    // A watch stays with a folder that was moved or deleted, and reports that under the folder's own name.
    if (type === 'rename' && !folder.parent && name === basename(folder.path)) this.refresh(folder, 'check');
  }

  /** Reads an entry again, with the entries below it and the links to it, and reports those that differ. */
  private refresh(entry: Entry, cause: Cause, seen = new Set<Entry>()): void {
    if (seen.has(entry)) return;
    seen.add(entry);
    const before = { ...entry, isReported: entry.isReported };
    this.read(entry);
    entry.updateTrees();
    // An event alone proves nothing, as Windows sends one for a read too. It counts only if the version cannot be trusted.
    const isChanged = entry.version !== before.version || (cause === 'event' && before.isRecent);
    const isReported = before.isReported || (entry.isReported && cause !== 'new tree');
    if (isChanged && isReported) this.batch.add(entry.path, before.kind !== undefined);

    // Inodes are reused, so a folder that was made again cannot be told from the deleted one, whose watch is dead.
    this.watchAnew(entry);
    if (entry.watch && entry.trees.length > 0) for (const name of namesIn(entry.path)) this.childOf(entry, name);
    for (const child of entry.children.values()) this.refresh(child, cause === 'event' ? 'check' : cause, seen);
    for (const link of [...entry.links]) this.refresh(link, cause, seen);
    if (!entry.isWanted && entry.links.size === 0) this.drop(entry);
  }

  private entryAt(path: string): Entry {
    const known = this.entries.get(path);
    if (known) return known;
    const entry = new Entry(path);
    this.entries.set(path, entry);
    this.read(entry);
    return entry;
  }

  /** Unlike `entryAt`, this does not read a new entry, so that the next `refresh` finds that it has appeared. */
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
      if (!parent.watch) this.watchAnew(parent);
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
   * Whether to watch the folder that holds `path`. Only that watch can report that `path` was created or replaced. But
   * the folders above the project are busy, and on macOS and Windows each watch outside the project is costly.
   */
  private needsParent(path: string): boolean {
    const parent = dirname(path);
    if (parent === path) return false;
    if (isBelow(this.root, path)) return true;
    const isCostly = USES_RECURSIVE_WATCH || isBelow(parent, this.root);
    // A folder that exists can do without, as it has a watch of its own.
    return !isCostly || kindOnDisk(path, lstatSync) !== 'folder';
  }

  private drop(entry: Entry): void {
    entry.watch?.stop?.();
    this.polled.delete(entry);
    this.entries.delete(entry.path);
    entry.parent?.children.delete(basename(entry.path));
    entry.target?.links.delete(entry);
  }

  /** Replaces the entry's watch, if it needs one. The old watch ends last, so that no event is lost. */
  private watchAnew(entry: Entry): void {
    const old = entry.watch;
    entry.watch = undefined;
    this.polled.delete(entry);
    try {
      if (entry.kind === 'folder' && entry.isWanted) this.watchFolder(entry);
    } catch {
      // The system's limit on watches is reached, or the folder is unreadable or has just gone.
      this.startPolling(entry);
    }
    old?.stop?.();
  }

  private watchFolder(folder: Entry): void {
    const realPath = realpathSync.native(folder.path);
    folder.cutLoop(realPath);
    folder.watch = { realPath };
    if (this.pollMs !== undefined) return this.startPolling(folder);
    const wantsSubfolders = folder.path === this.root || folder.trees.length > 0;
    folder.watch.stop = this.events.listen(realPath, wantsSubfolders, {
      onEvent: (type, name) => this.onEvent(folder, type, name),
      onError: () => this.startPolling(folder),
    });
    // A network drive, or a folder that is shared with a container, sends no events for changes from the other side.
    if (process.platform === 'linux' && !reportsEveryWrite(realPath)) this.startPolling(folder);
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
      // An earlier `refresh` in this loop may have dropped the entry.
      if (isOutdated && this.entries.get(entry.path) === entry) this.refresh(entry, 'check');
    }
  }
}

/** macOS and Windows find a file by any spelling of its name, and an event has the spelling that is on the disk. */
function childrenNamed({ children }: Entry, name: string): Entry[] {
  const names = USES_RECURSIVE_WATCH
    ? [...children.keys()].filter((each) => foldCase(each) === foldCase(name))
    : [name];
  return names.flatMap((each) => children.get(each) ?? []);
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
