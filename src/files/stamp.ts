/**
 * Reads the disk. A stamp is the input for one file or folder: it remembers what it read. The functions from `statOf` on
 * only look at the disk as it is now.
 */
import fs, { type Stats } from 'node:fs';
import { codeOf } from '../common/errors';
import { memoize } from '../common/memoize';
import { CODE_FILE } from '../common/paths';
import { type SourceHints, NO_HINTS, isScript, readHints } from '../parse/hints';
import { type InputSnapshot, type InputValue, Input, NOT_TEXT, disk } from './input';

// Captured at load, so that stubs, fake clocks and relmod's own read tracking do not affect these calls.
const { lstatSync, statSync, readFileSync, readdirSync, realpathSync } = fs;
const { now: clock } = Date;
const AS_TEXT = { encoding: 'utf8' } as const;
const QUIET = { throwIfNoEntry: false } as const;

/** Up to this length, a text is its own digest. Comparing it is cheaper than hashing, and `node:crypto` is slow to load. */
const MAX_PLAIN_LENGTH = 16 * 1024;
/** A larger data file is not read, which could take long. Any write to it then counts as a change. */
export const MAX_READ_BYTES = 8 * 1024 * 1024;
/** How long a file may stay empty, or missing, in the middle of a save. */
export const HALF_SAVED_MS = 200;
/** The pauses between the attempts to read a file that is locked or half saved. They add up to about half a second. */
const PAUSES_MS = [1, 2, 4, 8, 16, 32, 64, 128, 256];

const isNotFound = (error: unknown): boolean => codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
const isLocked = (error: unknown): boolean => codeOf(error) === 'EBUSY' || codeOf(error) === 'EPERM';

/** A string that is the same for the same content only. It is never empty. */
function digestOf(data: Buffer | string): string {
  if (typeof data === 'string' && data.length <= MAX_PLAIN_LENGTH) return data || `${NOT_TEXT}empty`;
  return NOT_TEXT + (require('node:crypto') as typeof import('node:crypto')).hash('sha256', data, 'base64');
}

/** On Windows, a file cannot be opened at some moments of a save, or while a virus scanner reads it. */
function whenUnlocked<Result>(read: () => Result): Result {
  for (const pause of PAUSES_MS) {
    try {
      return read();
    } catch (error) {
      if (!isLocked(error)) throw error;
      sleep(pause);
    }
  }
  return read();
}

/** For a file that is found empty. An editor empties a file just before it writes the new text. */
function readOnceSaved(path: string): string {
  for (const pause of PAUSES_MS) {
    const { size, ctimeMs } = statSync(path);
    if (size > 0 || clock() - ctimeMs > HALF_SAVED_MS) break;
    sleep(pause);
  }
  return readFileSync(path, AS_TEXT);
}

function sleep(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** The last known state of one path. A different stat triggers a read, but only different content is a change. */
export abstract class Stamp extends Input {
  ctime = NaN;
  private mtime = NaN;
  protected size = NaN;
  private inode = NaN;
  /** False if the path was read so soon after a write that a second write could leave the same stat. */
  private trustsStat = false;
  /** True if the path is a symbolic link, or a file with other hard links. It may be written through another folder. */
  private isLink = false;
  /** The error from the last read, unless the path was simply missing. */
  error: unknown = undefined;

  protected abstract readonly isFolder: boolean;
  protected abstract digest(stats: Stats): InputValue;

  changedFile(): string {
    return this.path;
  }

  protected readDisk(fresh: boolean): boolean {
    const isCovered = disk.barrier?.covers(this.path, this.isFolder) ?? false;
    if (!fresh) disk.statCalls++; // The barrier could not save the stat of a fresh read.
    try {
      // Do not wait for a folder, or again for a file that stayed locked through the last wait.
      if (this.isFolder || isLocked(this.error)) this.readIfChanged();
      else whenUnlocked(() => this.readIfChanged());
      this.error = undefined;
    } catch (error) {
      this.value = undefined;
      this.error = isNotFound(error) ? undefined : error;
    }
    // The barrier gets no event when a link is written through its other path, or when an error clears up.
    return isCovered && !this.isLink && this.error === undefined;
  }

  private readIfChanged(): void {
    const own = lstatSync(this.path, QUIET);
    this.isLink = own !== undefined && (own.isSymbolicLink() || (!this.isFolder && own.nlink > 1));
    const stats = this.isLink ? statSync(this.path, QUIET) : own;
    if (!stats) {
      this.value = undefined;
      return;
    }
    const { ctimeMs, mtimeMs, size, ino } = stats;
    const isSame = ctimeMs === this.ctime && mtimeMs === this.mtime && size === this.size && ino === this.inode;
    if (isSame && this.trustsStat && this.value !== undefined) return;
    const trustsStat = !isRecent(stats);
    const digest = this.digest(stats);
    // Keep the old string if it is equal. The modules share that one, and comparing it with itself takes no time.
    if (digest !== this.value) this.value = digest;
    this.trustsStat = trustsStat;
    [this.ctime, this.mtime, this.size, this.inode] = [ctimeMs, mtimeMs, size, ino];
  }
}

/** The text that was read last, by any stamp. A long text is kept only here, because Node usually loads that file next. */
let lastRead = { digest: '', text: '' };

/** A file's content, as a digest. */
export class FileStamp extends Stamp {
  protected readonly isFolder = false;
  hints: SourceHints = NO_HINTS;

  /** The text from the last read, if it is still in memory. */
  get text(): string | undefined {
    if (this.value === lastRead.digest) return lastRead.text;
    return this.value?.startsWith(NOT_TEXT) ? undefined : this.value;
  }

  protected digest(stats: Stats): InputValue {
    if (!stats.isFile()) return undefined;
    const isCode = isScript(this.path);
    if (stats.size > MAX_READ_BYTES && !CODE_FILE.test(this.path)) return NOT_TEXT + versionOf(stats);
    if (!isCode && !this.path.endsWith('.json')) return digestOf(readFileSync(this.path));
    // Node reads text in one native call, several times faster than bytes.
    let text = readFileSync(this.path, AS_TEXT);
    if (text === '' && isCode && this.value !== undefined && this.size > 0) text = readOnceSaved(this.path);
    // Invalid UTF-8 bytes all decode to U+FFFD, which would hide an edit to them, so hash the raw bytes in that case.
    const digest = digestOf(text.includes(NOT_TEXT) ? readFileSync(this.path) : text);
    lastRead = { digest, text };
    if (isCode && digest !== this.value) this.hints = readHints(this.path, text);
    return digest;
  }
}

export type EntryKind = 'file' | 'folder' | 'link';

/** A folder's listing, as a digest. */
export class FolderStamp extends Stamp {
  protected readonly isFolder = true;
  private listing = new Map<string, EntryKind>();
  /** True if the folder's path goes through a symbolic link. */
  linked = false;

  get entries(): ReadonlyMap<string, EntryKind> {
    return this.value === undefined ? new Map() : this.listing;
  }

  /** The kind of the entry `name`. The disk may ignore case or accents, so it is asked for a name that is not listed. */
  kindOf(name: string): EntryKind | undefined {
    return this.value ? (this.listing.get(name) ?? kindOnDisk(`${this.path}/${name}`, lstatSync)) : undefined;
  }

  protected digest(stats: Stats): InputValue {
    if (!stats.isDirectory()) return undefined;
    const real = realPathOf(this.path);
    const listing = new Map<string, EntryKind>();
    let text = real;
    for (const entry of readdirSync(this.path, { withFileTypes: true })) {
      const kind = kindFrom(entry);
      if (!kind) continue;
      listing.set(entry.name, kind);
      text += `\0${entry.name},${kind}`;
    }
    this.listing = listing;
    this.linked = real !== this.path;
    return digestOf(text);
  }

  protected override readDisk(fresh: boolean): boolean {
    return super.readDisk(fresh) && !this.linked;
  }
}

/**
 * The real target of a path that contains a symbolic link. Never clean, because any link in the chain can be changed in
 * a folder that is not watched.
 */
export class Link extends Input {
  kind: 'file' | 'folder' | undefined = undefined;
  error: unknown = undefined;
  /** The real path, as of the last read. */
  target: string | undefined = undefined;

  changedFile(): string {
    return this.path;
  }

  protected readDisk(): boolean {
    this.value = this.kind = this.target = this.error = undefined;
    try {
      const stats = statSync(this.path, QUIET);
      this.target = stats && realPathOf(this.path);
      this.kind = stats && (kindFrom(stats) as Link['kind']); // A stat that follows links never finds one.
      this.value = this.kind && `${this.kind} ${this.target}`;
    } catch (error) {
      if (!isNotFound(error)) this.error = error;
    }
    return false;
  }
}

export const fileStamp = memoize((path) => new FileStamp(path));
export const folderStamp = memoize((path) => new FolderStamp(path));
export const linkAt = memoize((path) => new Link(path));

/** Makes `snapshot` depend on the file at `path`, or on the folder's listing. A missing path could become either. */
export function addPathInput(snapshot: InputSnapshot, path: string): void {
  const kind = kindOnDisk(path);
  if (kind !== 'folder') snapshot.addInput(fileStamp(path), fileStamp(path).readFresh());
  if (kind !== 'file') snapshot.addInput(folderStamp(path), folderStamp(path).readFresh());
}

/** The native call is much faster, but may spell a path differently from Node's loader. */
const realPathOf = (path: string): string => (realpathSync.native(path) === path ? path : realpathSync(path));

function kindFrom(entry: Pick<Stats, 'isFile' | 'isDirectory' | 'isSymbolicLink'>): EntryKind | undefined {
  if (entry.isFile()) return 'file';
  if (entry.isDirectory()) return 'folder';
  return entry.isSymbolicLink() ? 'link' : undefined;
}

/** The stat of `path` right now, or undefined if it is missing or cannot be reached. */
export function statOf(path: string, stat: typeof statSync = statSync): Stats | undefined {
  try {
    return stat(path, QUIET);
  } catch {
    return undefined;
  }
}

/** A text that differs after a write, a touch or a replacement. It needs no read, unlike a digest. Empty if missing. */
export function versionOf(stats: Stats | undefined): string {
  return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : '';
}

/**
 * The longest gap, in ms, between two writes that can get the same timestamp. A whole-number `time` suggests a coarse
 * file system (FAT counts in 2 s). Otherwise the limit is the kernel's tick, at most 16 ms. Both include a margin.
 */
const clockStep = (time: number): number => (Number.isInteger(time) ? 2100 : 100);

/** Whether the path was written so lately that a second write could leave the same version. */
export function isRecent({ mtimeMs, ctimeMs }: Stats): boolean {
  return [mtimeMs, ctimeMs].some((time) => Math.abs(clock() - time) < clockStep(time));
}

/** The kind of entry at `path` right now, without recording anything. Follows links unless `stat` is `lstatSync`. */
export function kindOnDisk(path: string, stat: typeof statSync = statSync): EntryKind | undefined {
  const stats = statOf(path, stat);
  return stats && kindFrom(stats);
}

/** The text of a file, which may be locked for a moment. */
export const readText = (file: string): string => whenUnlocked(() => readFileSync(file, AS_TEXT));

/** The text of a source file, or an empty string if it cannot be read. */
export function readSource(file: string): string {
  try {
    return readText(file);
  } catch {
    return '';
  }
}

let processStart = Date.now() - process.uptime() * 1000;

/** For a standby process: edits from before now do not count for `mayBeEdited`, as it has loaded no project file yet. */
export function resetProcessStart(): void {
  processStart = clock();
}

/** Whether the file, going by its last stamp, may have been edited since this process started. */
export function mayBeEdited(file: string): boolean {
  const { value, ctime } = fileStamp(file);
  // Node takes longer to start than one step of a precise file clock, so only a coarse clock needs a margin.
  return value === undefined || ctime + (Number.isInteger(ctime) ? clockStep(ctime) : 0) >= processStart;
}
