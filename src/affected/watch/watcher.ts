/** Finds which of the project's files have changed. An event only marks a path, and its content is then compared. */
import { lstatSync, readdirSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { codeOf, messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { relativeGlob } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { type Watch, Watches } from '../../server/saves/watches';
import { contentOf } from '../record/project-files';
import { ignoredAmong } from '../select/git';

export interface Changes {
  changed: string[];
  anyCreated: boolean;
}

const TOOL_FOLDER = /^(node_modules|\.git|\.hg|\.svn|\.idea)$/;
/** The files that editors and `sed -i` write while saving. A folder may have such a name too, as `sediments` does. */
const TEMPORARY_FILE =
  /^(\.DS_Store|4913|\.#.*|#.*#|.*~|\..*\.sw[a-px]|.*\.(tmp|crswap|kate-swp)(\.\d[\w.]*)?|.*___jb_\w+___|sed\w{6})$/;
const POLL_MS = 500;

export class Watcher {
  private readonly root = process.cwd();
  private readonly onEvent: () => void;
  /** The last `contentOf` each watched file. */
  private readonly contents = new Map<string, string>();
  private readonly watches = new Watches({ persistent: true });
  private readonly folders = new Map<string, Watch>();
  /** Watched files that are outside the root. */
  private readonly external = new Set<string>();
  /** The paths inside the root that specs use, and the folders above them. */
  private readonly used = new Set<string>();
  private readonly gitIgnored = new Set<string>();
  /** Paths with an event since the last `takeChanges`. */
  private readonly dirty = new Set<string>();
  private globs = '';
  private isForced: (path: string) => boolean = () => false;
  private isExcluded: (path: string) => boolean = () => false;
  private polling = false;

  constructor(onEvent: () => void) {
    this.onEvent = onEvent;
    this.rescan();
  }

  /** Paths in mocha's `--watch-files` are watched even if git ignores them. Those in `--watch-ignore` never are. */
  useGlobs(watchFiles: readonly string[], watchIgnore: readonly string[]): void {
    const ignore = watchIgnore.filter((glob) => !TOOL_FOLDER.test(glob));
    const key = [...watchFiles, ...ignore.map((glob) => `!${glob}`)].join('\0');
    if (key === this.globs) return;
    this.globs = key;
    const picomatch = require('picomatch') as typeof import('picomatch');
    const included = watchFiles.map((glob) => resolve(glob));
    const excluded = ignore.map((glob) => resolve(glob));
    const bases = watchFiles
      .map((glob) => resolve(picomatch.scan(relativeGlob(this.root, glob)).base) + sep)
      .filter((base) => base !== this.root + sep);
    // Only a glob with a base folder overrides git. One for all `.js` files is not meant to include `coverage/`.
    const isWanted = (path: string): boolean => matchesGlobs(included, path) || kindOnDisk(path) === 'folder';
    this.isForced = (path) =>
      bases.some((base) => base.startsWith(path + sep) || (path.startsWith(base) && isWanted(path)));
    this.isExcluded = (path) => matchesGlobs(excluded, path);
    this.rescan();
  }

  /** Also watches those `files` that git ignores, or that are outside the working directory, as in a linked workspace. */
  watchUsed(files: Iterable<string>): void {
    const added: string[] = [];
    for (const file of files) {
      if (this.used.has(file) || this.external.has(file) || !isTracked(file)) continue;
      if (this.isInside(file)) {
        let top: string | undefined;
        for (let path = file; path !== this.root && !this.used.has(path); path = dirname(path)) {
          this.used.add(path);
          if (this.gitIgnored.delete(path) || TEMPORARY_FILE.test(basename(path))) top = path;
        }
        if (top !== undefined) added.push(top);
      } else if (kindOnDisk(file) === 'file') {
        this.external.add(file);
        this.watchFolder(dirname(file));
        this.updateContent(file);
      }
    }
    this.check(added);
  }

  /** Makes the next `takeChanges` check `path`, even if its event has not arrived by then. */
  markDirty(path: string): void {
    let top = path;
    while (this.isInside(dirname(top)) && !this.folders.has(dirname(top))) top = dirname(top);
    if (this.external.has(top) || this.isInside(dirname(top))) this.dirty.add(top);
  }

  /** The files that the next `takeChanges` will read. Some may be in the middle of a save. */
  pendingFiles(): string[] {
    return [...this.dirty].filter((path) => this.contents.has(path) || kindOnDisk(path) === 'file');
  }

  /** Returns the changes since the last call. */
  takeChanges(): Changes {
    const paths = [...this.dirty];
    this.dirty.clear();
    const { changed, anyCreated } = this.check(paths);
    const isGitignore = (file: string): boolean => basename(file) === '.gitignore';
    if (changed.some(isGitignore)) this.rescan();
    return { changed: changed.filter((file) => !isGitignore(file)), anyCreated };
  }

  /** Checks `paths` and everything under them. Goes one level at a time, so that git runs once per level. */
  private check(paths: string[]): Changes {
    const changes: Changes = { changed: [], anyCreated: false };
    for (let level = paths; level.length > 0;) {
      level = this.withoutIgnored(level).flatMap((path) => {
        if (kindOnDisk(path, lstatSync) === 'folder') return this.enter(path);
        const gone = this.folders.has(path) ? this.leave(path) : [];
        const isNew = !this.contents.has(path);
        if (!this.updateContent(path)) return gone;
        changes.changed.push(path);
        changes.anyCreated ||= isNew;
        return gone;
      });
    }
    return changes;
  }

  /** Reads the whole tree again under the current ignore rules, without reporting changes. */
  private rescan(): void {
    this.leave(this.root);
    this.gitIgnored.clear();
    for (const file of this.contents.keys()) if (this.isInside(file)) this.contents.delete(file);
    this.check([this.root]);
  }

  private isInside(path: string): boolean {
    return path === this.root || path.startsWith(this.root + sep);
  }

  private isNoise(path: string): boolean {
    const name = basename(path);
    if (!TEMPORARY_FILE.test(name)) return TOOL_FOLDER.test(name);
    return !this.used.has(path) && !this.folders.has(path) && kindOnDisk(path, lstatSync) !== 'folder';
  }

  private withoutIgnored(paths: readonly string[]): string[] {
    const isKnown = (path: string): boolean =>
      path === this.root || this.contents.has(path) || this.folders.has(path) || this.external.has(path);
    const unknown = [...new Set(paths)].filter((path) => !isKnown(path) && !this.gitIgnored.has(path));
    const candidates = unknown.filter(
      (path) => !this.isNoise(path) && !this.isExcluded(path) && kindOnDisk(path, lstatSync),
    );
    for (const path of ignoredAmong(candidates))
      if (!this.isForced(path) && !this.used.has(path)) this.gitIgnored.add(path);
    return [...new Set(paths.filter(isKnown)), ...candidates.filter((path) => !this.gitIgnored.has(path))];
  }

  /** Returns whether the file differs from when it was last seen. */
  private updateContent(file: string): boolean {
    const before = this.contents.get(file);
    const now = contentOf(file);
    if (now === undefined) this.contents.delete(file);
    else this.contents.set(file, now);
    return now !== before;
  }

  /** Starts watching a folder. Returns its entries, and the files that it held before. */
  private enter(dir: string): string[] {
    // Always watch anew: inodes are reused, so a recreated folder cannot be told from the deleted one.
    const before = this.folders.has(dir) ? this.leave(dir) : [];
    this.watchFolder(dir);
    try {
      return [...before, ...readdirSync(dir).map((name) => join(dir, name))];
    } catch {
      return before;
    }
  }

  /** Stops watching a folder and its subfolders. Returns the files that they held. */
  private leave(dir: string): string[] {
    const within = (path: string): boolean => path === dir || path.startsWith(dir + sep);
    for (const [path, watcher] of this.folders) {
      if (!within(path)) continue;
      watcher.close();
      this.folders.delete(path);
    }
    return [...this.contents.keys()].filter(within);
  }

  private watchFolder(dir: string): void {
    if (this.folders.has(dir)) return;
    const onChange = (path: string): void => {
      if (!this.isInside(path) && !this.external.has(path)) return;
      if (this.gitIgnored.has(path) || this.isNoise(path)) return;
      this.dirty.add(path);
      this.onEvent();
    };
    const options = { root: this.isInside(dir) ? this.root : undefined, onError: () => onChange(dir) };
    try {
      const watch = this.watches.watch(dir, options, (_type, name) => onChange(name === null ? dir : join(dir, name)));
      this.folders.set(dir, watch);
    } catch (error) {
      this.folders.set(dir, { close() {} });
      if (!/^(ENOENT|ENOTDIR|EACCES|EPERM)$/.test(String(codeOf(error)))) this.poll(dir, error);
    }
  }

  private poll(dir: string, error: unknown): void {
    if (this.polling) return;
    this.polling = true;
    log(`cannot watch ${displayPath(dir)} (${messageOf(error)}), so the project is read every ${POLL_MS} ms instead.`);
    setInterval(() => {
      for (const path of [this.root, ...this.external]) this.dirty.add(path);
      this.onEvent();
    }, POLL_MS);
  }
}
