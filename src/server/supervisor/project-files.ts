/**
 * The files that the supervisor checks for one run of the app: settings, installed packages, `--restart-on`, and at times
 * every source file. The app checks the files that it uses itself (`app/used-files.ts`), for as long as it can.
 */
import { dirname, join, resolve } from 'node:path';
import { options, projectRoot } from '../../common/options';
import { beginCheck } from '../../files/change-source';
import { type FileFilter, searchFor } from '../../files/file-list';
import type { Input, InputValue } from '../../files/input';
import { kindOnDisk, statOf } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { type Skip, Watcher } from '../../files/watcher';
import { LOCKFILES } from '../../resolve/lockfiles';
import { isPath, resolution } from '../../resolve/resolution';
import { FileSnapshot } from '../file-snapshot';
import type { MissingModule, RunCommand } from '../protocol';
import { settings } from '../settings';
import { projectFolders } from '../workspace';
import { envFilesOf } from './env-files';
import { Installs } from './installs';
import { isJsonLog, sourceFilter } from './sources';

const SETTINGS_FILES = ['package.json', 'pnpm-workspace.yaml', ...LOCKFILES];

/** The names of the lists that are being watched, since this run or an earlier one. */
const watchedLists = new Set<string>();

const ctimeOf = (path: string): number => statOf(path)?.ctimeMs ?? 0;

export class ProjectFiles {
  /** The settings files, the matches of `--restart-on`, and the used files that the app has written. */
  private readonly snapshot = new FileSnapshot();
  /** Every source file, once the app has started a process or has ended. */
  private readonly sources = new FileSnapshot();
  private readonly watcher: Watcher;
  private readonly installs = new Installs();
  /** The files that the app uses, each with the `ctime` that it saw. */
  private readonly used = new Map<string, number>();
  private readonly lists = new Set<string>();
  /** Where the entry's path led at the start. It leads elsewhere once a link in it is changed. */
  private readonly entry: { target: Input; file: InputValue };

  /** Create it before the app starts. `watcher` outlives it, as a path that no longer counts only causes a check. */
  constructor(command: RunCommand, watcher: Watcher) {
    this.watcher = watcher;
    const files = projectFolders().flatMap((folder) => SETTINGS_FILES.map((name) => join(folder, name)));
    for (const file of [...files, ...envFilesOf(command)].filter(isTracked)) this.addFile(file);
    for (const file of this.installs.files.keys()) watcher.add(file);
    const entry = resolve(command.cwd, command.entry);
    const target = resolution(dirname(entry), entry);
    this.entry = { target, file: target.readFresh() };
    watcher.add(entry);
    this.addGlobs(options.restartOn);
    this.addGlobs(settings.restartOn);
  }

  addGlobs(globs: readonly string[]): void {
    if (globs.length === 0) return;
    const { roots, enters } = searchFor(projectRoot, globs);
    const matches = (path: string): boolean => matchesGlobs(globs, path);
    // A glob that names a folder matches everything in it.
    this.addMatching(this.snapshot, JSON.stringify(globs), {
      roots,
      enters: (folder) => enters(folder) || matches(folder),
      matches,
    });
  }

  addAllSources(): void {
    this.addMatching(this.sources, 'sources', sourceFilter());
  }

  /** Creating or installing the module is a change. */
  addMissing({ dir, specifier, syntax }: MissingModule): void {
    this.snapshot.add(resolution(dir, specifier, syntax), undefined);
    const places = isPath(specifier)
      ? [resolve(dir, specifier)]
      : projectFolders().map((folder) => join(folder, 'node_modules', specifier));
    for (const place of places) for (const path of [place, dirname(place)]) this.watcher.add(path);
  }

  /**
   * With no `ctime`, the path is only watched. The app does not wait for this, so a save may have come before the
   * watching began. Returns whether one has.
   */
  addUsed(path: string, ctime: number | undefined): boolean {
    this.watcher.add(path);
    if (ctime === undefined) return false;
    if (this.snapshot.written.has(path)) this.snapshot.addFile(path);
    else this.used.set(path, ctime);
    return this.used.has(path) && ctimeOf(path) !== ctime;
  }

  recordWrite(path: string, isFinished: boolean): void {
    for (const snapshot of [this.snapshot, this.sources]) snapshot.recordWrite(path, isFinished);
    // From now on the snapshot tells the app's writes from edits by hand.
    if (this.used.delete(path)) this.snapshot.addFile(path);
  }

  /** Nothing is returned in the middle of an install, because the app would fail to start. */
  takeChanges(reloadable: readonly string[] = []): string[] {
    beginCheck();
    const packages = this.installs.check();
    if (packages === 'unfinished') return [];
    // The entry is missing for a moment when an editor saves it by renaming, so only another file counts.
    const entry = this.entry.target.read() ?? this.entry.file;
    const sources = this.sources.takeChanges().filter(({ file }) => !reloadable.includes(file) && !isJsonLog(file));
    const files = [...this.snapshot.takeChanges(), ...sources].map(({ file }) => file);
    return [...files, ...(entry && entry !== this.entry.file ? [entry] : []), ...packages];
  }

  /** For an app that has ended or is stuck, and so cannot check: adds the files that were saved after it used them. */
  takeChangesWithAppFiles(): string[] {
    const saved = [...this.used].flatMap(([path, ctime]) => (ctimeOf(path) === ctime ? [] : path));
    return [...this.takeChanges(), ...saved];
  }

  close(): void {
    this.snapshot.clear();
    this.sources.clear();
  }

  private addFile(file: string): void {
    this.watcher.add(file);
    this.snapshot.addFile(file);
  }

  private addMatching(snapshot: FileSnapshot, name: string, filter: FileFilter): void {
    if (this.lists.has(name)) return;
    this.lists.add(name);
    if (!watchedLists.has(name)) this.watchAll(filter);
    watchedLists.add(name);
    const matches = (path: string): boolean => filter.matches(path) && kindOnDisk(path) === 'file';
    for (const file of snapshot.addList({ ...filter, matches }).paths) snapshot.addFile(file);
  }

  private watchAll({ roots, enters, matches }: FileFilter): void {
    const skip: Skip = (path, isFolder) =>
      isFolder ? /[\\/](node_modules|\.git)$/.test(path) || !enters(path) : !matches(path);
    for (const root of roots) this.watcher.addTree(root, skip);
  }
}
