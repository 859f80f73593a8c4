/** Remembers the project's files and the environment, to tell which of them have changed, and when. */
import { hash } from 'node:crypto';
import { type Stats, readFileSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, sep } from 'node:path';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { isVariable } from './file-kinds';
import { forgetIgnored } from './git';
import { filesIn, installFiles, isNoise, isOwnOutput, sourceFolders, withoutIgnored } from './project-files';

interface Entry {
  /** Changes whenever the content does. Empty if the file is missing. */
  digest: string;
  /** While the size and the times are these, the file need not be read. Empty if they cannot be trusted yet. */
  stat: string;
  /** The version in which it last changed, or 0. */
  changedIn: number;
  /** A spec uses it, so it counts even if git ignores it, or it is outside the project. */
  isUsed: boolean;
}

export interface SnapshotData {
  /** Goes up by one with each batch of changes. */
  version: number;
  /** By path. A path that ends with a separator stands for that folder's listing, and `$NAME` for a variable. */
  entries: Map<string, Entry>;
}

const MAX_HASHED_BYTES = 1024 * 1024;
/** A second write this soon after a first may leave the same timestamp. FAT counts in steps of 2 s. */
const CLOCK_STEP_MS = 2100;
const OWNER_MAY_EXECUTE = 0o100;
/** The shell and the package managers set these anew for each command. */
const PER_COMMAND_VARIABLE = /^(_|SHLVL|OLDPWD|npm_lifecycle_script|npm_config_argv)$/;
/** Yarn puts a new temporary folder in `PATH` and in other variables for each command. */
const YARN_FOLDER = /\b(yarn--\d+-[\d.]+|xfs-[\da-f]{8})\b/g;

export class Snapshot {
  readonly folders: string[] = sourceFolders();
  private readonly data: SnapshotData;
  private watchFiles: readonly string[] = [];

  constructor(data: SnapshotData) {
    this.data = data;
  }

  get version(): number {
    return this.data.version;
  }

  /** The files and folders that existed at the last update. */
  paths(): string[] {
    return [...this.data.entries]
      .filter(([path, { digest }]) => digest !== '' && !isVariable(path))
      .map(([path]) => path);
  }

  isUsed(path: string): boolean {
    return this.data.entries.get(path)?.isUsed === true;
  }

  changedSince(version: number): string[] {
    return [...this.data.entries].filter(([, { changedIn }]) => changedIn > version).map(([path]) => path);
  }

  /** Reads everything again, and returns what has changed. What `isOutput` accepts is read, but is no change. */
  update(isOutput: (path: string) => boolean = () => false): string[] {
    const { entries } = this.data;
    const files = filesIn(this.folders);
    const gitignores = [...files, ...entries.keys()].filter((path) => path.endsWith('.gitignore'));
    if (gitignores.some((path) => this.isDifferent(path))) forgetIgnored();
    const variables = Object.keys(process.env).filter((name) => !PER_COMMAND_VARIABLE.test(name));
    const counted = new Set([
      ...withoutIgnored(files, this.watchFiles),
      ...installFiles(),
      ...variables.map((name) => `$${name}`),
    ]);
    const changed: string[] = [];
    for (const path of new Set([...counted, ...entries.keys()])) {
      const before = entries.get(path);
      const entry = read(path, before);
      if (entry === before) continue;
      // Such a file was listed in `.gitignore` after it had been seen.
      if (!counted.has(path) && !entry.isUsed && entry.digest !== '') {
        entries.delete(path);
        continue;
      }
      entries.set(path, entry);
      if (entry.digest !== (before?.digest ?? '') && !isOutput(path) && !isOwnOutput(path)) changed.push(path);
    }
    this.markChanged(changed);
    return changed;
  }

  /** Whether the next `update` would find that `path` has changed. */
  hasChanged(path: string): boolean {
    const counts = this.data.entries.has(path) || withoutIgnored([path], this.watchFiles).length > 0;
    return counts && this.isDifferent(path) && !isOwnOutput(path);
  }

  /** Follows `paths` from now on. Returns those that were not followed yet. */
  use(paths: Iterable<string>): string[] {
    const { entries } = this.data;
    const added: string[] = [];
    for (const path of paths) {
      const known = entries.get(path);
      if (known?.isUsed) continue;
      if (!known) added.push(path);
      entries.set(path, { ...(known ?? read(path, undefined)), isUsed: true });
    }
    return added;
  }

  /** Makes the files that match mocha's `--watch-files` count, even if git ignores them. */
  include(watchFiles: readonly string[]): void {
    if (watchFiles.join('\0') === this.watchFiles.join('\0')) return;
    this.watchFiles = watchFiles;
    this.use(filesIn(this.folders).filter((file) => matchesGlobs(watchFiles, file)));
  }

  markChanged(paths: readonly string[]): void {
    if (paths.length > 0) this.data.version++;
    for (const path of paths) Object.assign(this.data.entries.get(path) ?? {}, { changedIn: this.data.version });
  }

  /** Forgets the files that were deleted in `version` or before it. */
  forgetDeleted(version: number): void {
    for (const [path, { digest, changedIn, isUsed }] of this.data.entries) {
      if (digest === '' && changedIn <= version && (!isUsed || !isTracked(path))) this.data.entries.delete(path);
    }
  }

  private isDifferent(path: string): boolean {
    const before = this.data.entries.get(path);
    return read(path, before).digest !== (before?.digest ?? '');
  }
}

export function wasWrittenSince(path: string, time: number): boolean {
  const stats = statOf(path);
  return stats?.isFile() === true && stats.ctimeMs >= time && stats.ctimeMs <= Date.now();
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** Returns `before` itself if the file has not been touched. */
function read(path: string, before: Entry | undefined): Entry {
  const entry = { changedIn: 0, isUsed: false, ...before, digest: '', stat: '' };
  if (isVariable(path)) {
    const value = process.env[path.slice(1)]?.replace(YARN_FOLDER, '');
    return value === undefined ? entry : { ...entry, digest: hash('sha1', value, 'base64') };
  }
  const stats = statOf(path);
  if (!stats) return entry;
  const stat = `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs} ${stats.ino}`;
  if (before?.stat === stat) return before;
  const isSettled = Math.abs(Date.now() - stats.ctimeMs) > CLOCK_STEP_MS;
  return { ...entry, digest: digestOf(path, stats), stat: isSettled ? stat : '' };
}

function digestOf(path: string, stats: Stats): string {
  try {
    if (path.endsWith(sep)) {
      const names = readdirSync(path).filter((name) => !isNoise(name));
      return hash('sha1', names.sort().join('/'), 'base64');
    }
    if (!stats.isFile()) return realpathSync(path);
    // Packages have many files, and only an install or a generator writes them.
    const isPackageCode = !isTracked(path) && !basename(path).startsWith('.');
    if (isPackageCode || stats.size > MAX_HASHED_BYTES) return `${stats.size} ${stats.mtimeMs}`;
    return hash('sha1', readFileSync(path), 'base64') + (stats.mode & OWNER_MAY_EXECUTE ? ' executable' : '');
  } catch {
    return 'unreadable';
  }
}
