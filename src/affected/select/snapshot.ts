/** Remembers the project's files and the environment, to tell which of them have changed. */
import { hash } from 'node:crypto';
import { type Stats, readFileSync, readdirSync, realpathSync } from 'node:fs';
import { basename, sep } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { MAX_READ_BYTES, isRecent, statOf, versionOf } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { forgetIgnored } from './git';
import {
  filesIn,
  installFiles,
  isNoise,
  isStdoutFile,
  isVariable,
  sourceFolders,
  withoutIgnored,
} from './project-files';

interface Entry {
  /** A hash of the content, or the size and time of a package's file or a large one. Empty if the file is missing. */
  digest: string;
  /** While `versionOf` gives this, the file need not be read. Empty if that cannot be trusted yet. */
  version: string;
  /** A spec uses it, so it counts even if git ignores it, or it is outside the project. */
  isUsed: boolean;
}

const OWNER_MAY_EXECUTE = 0o100;
/** The shell, the package managers and nyc set these anew for each command. */
const PER_COMMAND_VARIABLE = /^(_|SHLVL|OLDPWD|npm_lifecycle_script|npm_config_argv|NYC_PROCESS_ID)$/;
/** Yarn puts a new temporary folder in `PATH` and in other variables for each command. */
const YARN_FOLDER = /\b(yarn--\d+-[\d.]+|xfs-[\da-f]{8})\b/g;

export class Snapshot {
  readonly folders: string[] = sourceFolders();
  /** By path. A path that ends with a separator stands for that folder's listing, and `$NAME` for a variable. */
  readonly entries: Map<string, Entry>;
  private watchFiles: readonly string[] = [];

  constructor(entries: Map<string, Entry>) {
    this.entries = entries;
  }

  /** Reads everything again, and returns what has changed. What `isOutput` accepts is read, but is no change. */
  update(isOutput: (path: string) => boolean = () => false): string[] {
    const { entries } = this;
    const counted = this.pathsThatCount();
    const changed: string[] = [];
    for (const path of new Set([...counted, ...entries.keys()])) {
      const before = entries.get(path);
      const entry = read(path, before);
      if (entry === before) continue;
      const exists = entry.digest !== '';
      // A spec may look for one of the project's files that is missing, so its entry stays.
      const isKept = exists ? counted.has(path) || entry.isUsed : entry.isUsed && isTracked(path);
      if (isKept) entries.set(path, entry);
      else entries.delete(path);
      // git has come to ignore this file, which is no change.
      if (exists && !isKept) continue;
      if (entry.digest !== (before?.digest ?? '') && !isOutput(path) && !isStdoutFile(path)) changed.push(path);
    }
    return changed;
  }

  /** Whether the next `update` would find that `path` has changed. */
  hasChanged(path: string): boolean {
    const counts = this.entries.has(path) || withoutIgnored([path], this.watchFiles).length > 0;
    return counts && this.isDifferent(path) && !isStdoutFile(path);
  }

  /** Follows `paths` from now on. Returns those that were not followed yet. */
  use(paths: Iterable<string>): string[] {
    const { entries } = this;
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
    if (isDeepStrictEqual(watchFiles, this.watchFiles)) return;
    this.watchFiles = watchFiles;
    this.use(filesIn(this.folders).filter((file) => matchesGlobs(watchFiles, file)));
  }

  /** The files and variables that count whether or not a spec uses them. */
  private pathsThatCount(): Set<string> {
    const files = filesIn(this.folders);
    const gitignores = [...files, ...this.entries.keys()].filter((path) => path.endsWith('.gitignore'));
    if (gitignores.some((path) => this.isDifferent(path))) forgetIgnored();
    const names = Object.keys(process.env).filter((name) => !PER_COMMAND_VARIABLE.test(name));
    return new Set([...withoutIgnored(files, this.watchFiles), ...installFiles(), ...names.map((name) => `$${name}`)]);
  }

  private isDifferent(path: string): boolean {
    const before = this.entries.get(path);
    return read(path, before).digest !== (before?.digest ?? '');
  }
}

/** Returns `before` itself if the file has not been touched. */
function read(path: string, before: Entry | undefined): Entry {
  const entry = { isUsed: before?.isUsed === true, digest: '', version: '' };
  if (isVariable(path)) {
    const value = process.env[path.slice(1)]?.replace(YARN_FOLDER, '');
    return value === undefined ? entry : { ...entry, digest: hash('sha1', value, 'base64') };
  }
  const stats = statOf(path);
  if (!stats) return entry;
  const version = versionOf(stats);
  if (before?.version === version) return before;
  return { ...entry, digest: digestOf(path, stats), version: isRecent(stats) ? '' : version };
}

function digestOf(path: string, stats: Stats): string {
  try {
    if (path.endsWith(sep)) {
      const names = readdirSync(path).filter((name) => !isNoise(name));
      return hash('sha1', names.sort().join('/'), 'base64');
    }
    if (!stats.isFile()) return realpathSync(path); // Such as a link to a folder.
    // Packages have many files, and only an install or a generator writes them.
    const isPackageCode = !isTracked(path) && !basename(path).startsWith('.');
    if (isPackageCode) return `${stats.size} ${stats.mtimeMs}`;
    if (stats.size > MAX_READ_BYTES) return versionOf(stats);
    return hash('sha1', readFileSync(path), 'base64') + (stats.mode & OWNER_MAY_EXECUTE ? ' executable' : '');
  } catch {
    return 'unreadable';
  }
}
