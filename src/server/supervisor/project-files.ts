/**
 * The files that the supervisor checks for one run of the app. The two processes share that work:
 *
 * - The app checks what it has loaded or read, because only it knows whether a handle can reload a changed file.
 * - The supervisor checks what counts even if the app never reads it: settings, installs, `--restart-on`, and at times
 *   every source file. It also has a copy of the app's record, for when the app is stuck or has ended.
 */
import { dirname, join, resolve } from 'node:path';
import { options, projectRoot } from '../../common/options';
import { beginCheck } from '../../files/change-source';
import { type FileFilter, existenceOf, searchFor } from '../../files/file-list';
import type { InputValue } from '../../files/input';
import { fileStamp, kindOnDisk, statOf, versionOf } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { type Skip, Watcher } from '../../files/watcher';
import { LOCKFILES } from '../../resolve/lockfiles';
import { isPath, resolution } from '../../resolve/resolution';
import { FileSnapshot, countsInListing } from '../file-snapshot';
import type { MissingModule, RunCommand } from '../protocol';
import { settings } from '../settings';
import { projectFolders } from '../workspace';
import { envFilesOf } from './env-files';
import { Installs } from './installs';
import { isJsonLog, sourceFilter } from './sources';

const SETTINGS_FILES = ['package.json', 'pnpm-workspace.yaml', ...LOCKFILES];

/** The names of the lists that are being watched, since this run or an earlier one. */
const watchedLists = new Set<string>();

const changedIn = (snapshot: FileSnapshot): string[] => snapshot.takeChanges().map(({ file }) => file);

export class ProjectFiles {
  /** What always counts: the settings files, the entry's path, the matches of `--restart-on`, and a module that the app could not find. */
  private readonly always = new FileSnapshot();
  /** Every source file, once the app has started a process or has ended. */
  private readonly sources = new FileSnapshot();
  /** The copy of the app's record. */
  private readonly used = new FileSnapshot();
  /** The paths that the app has only looked for, and the folders that it has listed. */
  private readonly watched = { exists: new Set<string>(), list: new Set<string>() };
  /** Whether those paths existed when the app ended, and what those folders held. */
  private readonly listsAtEnd = new FileSnapshot();
  /** The version of each file that the app used, when it ended. */
  private readonly versionsAtEnd = new Map<string, string>();
  private readonly watcher: Watcher;
  private readonly installs = new Installs();
  /** The names of the lists that this run has added. */
  private readonly lists = new Set<string>();

  /** Create it before the app starts. `watcher` outlives it, as a path that no longer counts only causes a check. */
  constructor(command: RunCommand, watcher: Watcher) {
    this.watcher = watcher;
    const files = projectFolders().flatMap((folder) => SETTINGS_FILES.map((name) => join(folder, name)));
    for (const file of [...files, ...envFilesOf(command)].filter(isTracked)) {
      watcher.add(file);
      this.always.addFile(file);
    }
    for (const file of this.installs.files.keys()) watcher.add(file);
    const entry = resolve(command.cwd, command.entry);
    // The entry's path leads elsewhere once a link in it is changed.
    const target = resolution(dirname(entry), entry);
    this.always.addInput(target, target.readFresh());
    watcher.add(entry);
    this.addGlobs(options.restartOn);
    this.addGlobs(settings.restartOn);
  }

  addGlobs(globs: readonly string[]): void {
    if (globs.length === 0) return;
    const { roots, enters } = searchFor(projectRoot, globs);
    const matches = (path: string): boolean => matchesGlobs(globs, path);
    // A glob that names a folder matches everything in it.
    this.addMatching(this.always, JSON.stringify(globs), {
      roots,
      enters: (folder) => enters(folder) || matches(folder),
      matches,
    });
  }

  addAllSources(): void {
    this.addMatching(this.sources, 'sources', sourceFilter());
  }

  addWatched(path: string, use: 'exists' | 'list' | undefined): void {
    this.watcher.add(path);
    if (use) this.watched[use].add(path);
  }

  /** The app does not wait for the watching to begin. Returns whether the file has changed in the meantime. */
  addUsed(path: string, content: InputValue): boolean {
    this.watcher.add(path);
    this.used.setInput(fileStamp(path), content);
    return fileStamp(path).readFresh() !== content;
  }

  recordWrite(path: string, isFinished: boolean): void {
    for (const snapshot of [this.always, this.sources, this.used]) snapshot.recordWrite(path, isFinished);
  }

  /** Call when the app has ended, to wait for a fix. `missing` is the module that it could not find, if that is why. */
  awaitFix(missing: MissingModule | undefined): void {
    // The fix may be in a file that the app never got as far as loading.
    this.addAllSources();
    // People save a file unchanged in order to try again.
    for (const { path } of this.used.inputs.keys()) this.versionsAtEnd.set(path, versionOf(statOf(path)));
    // The fix may be to create or delete a file that the app looked for, or one in a folder that it listed.
    this.listsAtEnd.addList({ roots: [...this.watched.list], enters: () => false, matches: countsInListing });
    for (const path of this.watched.exists) this.listsAtEnd.addList(existenceOf(path));
    if (!missing) return;
    const { dir, specifier, syntax } = missing;
    this.always.addInput(resolution(dir, specifier, syntax), undefined);
    const places = isPath(specifier)
      ? [resolve(dir, specifier)]
      : projectFolders().map((folder) => join(folder, 'node_modules', specifier));
    for (const place of places) for (const path of [place, dirname(place)]) this.watcher.add(path);
  }

  /** The supervisor's share of a check. It leaves out the source files in `reloadable`, which the app will reload. */
  takeChanges(reloadable: readonly string[] = []): string[] {
    beginCheck();
    const packages = this.installs.check();
    // The app would fail to start in the middle of an install.
    if (packages === 'unfinished') return [];
    const sources = changedIn(this.sources).filter((file) => !reloadable.includes(file) && !isJsonLog(file));
    return [...changedIn(this.always), ...sources, ...packages];
  }

  /** The whole check, for an app that is stuck or has ended. */
  takeAllChanges(): string[] {
    const touched = [...this.versionsAtEnd].filter(([path, version]) => versionOf(statOf(path)) !== version);
    return [
      ...this.takeChanges(),
      ...[this.used, this.listsAtEnd].flatMap(changedIn),
      ...touched.map(([path]) => path),
    ];
  }

  close(): void {
    for (const snapshot of [this.always, this.sources, this.used, this.listsAtEnd]) snapshot.clearInputs();
  }

  private addMatching(snapshot: FileSnapshot, name: string, filter: FileFilter): void {
    if (this.lists.has(name)) return;
    this.lists.add(name);
    const { roots, enters, matches } = filter;
    const skip: Skip = (path, isFolder) =>
      isFolder ? /[\\/](node_modules|\.git)$/.test(path) || !enters(path) : !matches(path);
    if (!watchedLists.has(name)) for (const root of roots) this.watcher.addTree(root, skip);
    watchedLists.add(name);
    const list = snapshot.addList({ roots, enters, matches: (path) => matches(path) && kindOnDisk(path) === 'file' });
    for (const file of list.paths) snapshot.addFile(file);
  }
}
