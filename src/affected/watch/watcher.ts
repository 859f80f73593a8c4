/** Which of the project's files have changed. Events only say where to look: the content decides. */
import { type Stats, lstatSync, readdirSync, statSync, watch } from 'node:fs';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { codeOf, messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { fileStamp, kindOnDisk, linkAt } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { ignoredAmong } from '../select/git';

export interface Changes {
  changed: string[];
  /** Those of them that are new. */
  created: string[];
}

/** Other tools' own folders, and what editors write beside a file as they save it. */
const NEVER =
  /^(node_modules|\.git|\.hg|\.svn|\.idea|\.DS_Store|4913|\.#.*|#.*#|.*~|\..*\.sw[a-px]|.*\.(tmp|crswap|kate-swp)(\.\d[\w.]*)?|.*___jb_\w+___|sed\w{6})$/;
const MAX_HASHED = 1024 * 1024;
const POLL_MS = 500;

export class Watcher {
  private readonly root = process.cwd();
  private readonly onEvent: () => void;
  private readonly contents = new Map<string, string>();
  private readonly folders = new Map<string, { close(): void }>();
  /** Files outside the root that are watched all the same. */
  private readonly outside = new Set<string>();
  private readonly skipped = new Set<string>();
  private readonly dirty = new Set<string>();
  private globs = '';
  private wanted: (path: string) => boolean = () => false;
  private unwanted: (path: string) => boolean = () => false;
  private polling = false;

  constructor(onEvent: () => void) {
    this.onEvent = onEvent;
    this.survey();
  }

  /** mocha's `--watch-files` are watched even if git ignores them, and its `--watch-ignore` never. */
  useGlobs(watchFiles: readonly string[], watchIgnore: readonly string[]): void {
    const ignore = watchIgnore.filter((glob) => !NEVER.test(glob));
    const key = [...watchFiles, ...ignore.map((glob) => `!${glob}`)].join('\0');
    if (key === this.globs) return;
    this.globs = key;
    const picomatch = require('picomatch') as typeof import('picomatch');
    const fromRoot = (path: string): string => relative(this.root, path).split(sep).join('/');
    const matcher = (globs: readonly string[]): ((path: string) => boolean) => {
      const isMatch = picomatch(
        globs.map((glob) => fromRoot(resolve(glob)) || '**').flatMap((glob) => [glob, `${glob}/**`]),
        { dot: true },
      );
      return (path) => isMatch(fromRoot(path));
    };
    const isNamed = matcher(watchFiles);
    const bases = watchFiles
      .map((glob) => resolve(picomatch.scan(glob).base) + sep)
      .filter((base) => base !== this.root + sep);
    // A glob that starts at the root, such as all `.js` files, is not meant for `coverage/` too.
    this.wanted = (path) =>
      bases.some(
        (base) =>
          base.startsWith(path + sep) || (path.startsWith(base) && (isNamed(path) || kindOnDisk(path) === 'folder')),
      );
    this.unwanted = matcher(ignore);
    this.survey();
  }

  /** Watches these too, if they lie outside the working directory: a linked workspace, a configuration above. */
  include(files: Iterable<string>): void {
    for (const file of files) {
      if (this.isInside(file) || this.outside.has(file) || !isTracked(file) || kindOnDisk(file) !== 'file') continue;
      this.outside.add(file);
      this.watchFolder(dirname(file));
      this.compare(file);
    }
  }

  /** Look here at the next `take`, whether or not an event has come by then. */
  suspect(path: string): void {
    let top = path;
    while (this.isInside(dirname(top)) && !this.folders.has(dirname(top))) top = dirname(top);
    if (this.outside.has(top) || this.isInside(dirname(top))) this.dirty.add(top);
  }

  /** Whether a file that we knew is now empty or gone, as it is for a moment in the middle of a save. */
  seesHalfSave(): boolean {
    return [...this.dirty].some((path) => this.contents.has(path) && !statOf(path)?.size);
  }

  /** What has changed since the last call. */
  take(): Changes {
    const paths = [...this.dirty];
    this.dirty.clear();
    const { changed, created } = this.lookAt(paths);
    const isRules = (file: string): boolean => basename(file) === '.gitignore';
    if (changed.some(isRules)) this.survey();
    return { changed: changed.filter((file) => !isRules(file)), created };
  }

  /** Level by level, so that git is asked once for each. */
  private lookAt(paths: string[]): Changes {
    const changes: Changes = { changed: [], created: [] };
    for (let level = paths; level.length > 0;) {
      level = this.admitted(level).flatMap((path) => {
        if (kindOnDisk(path, lstatSync) === 'folder') return this.enter(path);
        const gone = this.folders.has(path) ? this.leave(path) : [];
        const isNew = !this.contents.has(path);
        if (!this.compare(path)) return gone;
        changes.changed.push(path);
        if (isNew) changes.created.push(path);
        return gone;
      });
    }
    return changes;
  }

  /** Takes in the whole tree as it is, under the rules as they are. */
  private survey(): void {
    this.leave(this.root);
    this.skipped.clear();
    for (const file of this.contents.keys()) if (this.isInside(file)) this.contents.delete(file);
    this.lookAt([this.root]);
  }

  private isInside(path: string): boolean {
    return path === this.root || path.startsWith(this.root + sep);
  }

  private admitted(paths: readonly string[]): string[] {
    const isKnown = (path: string): boolean =>
      path === this.root || this.contents.has(path) || this.folders.has(path) || this.outside.has(path);
    const unknown = [...new Set(paths)].filter((path) => !isKnown(path) && !this.skipped.has(path));
    const fresh = unknown.filter(
      (path) => !NEVER.test(basename(path)) && !this.unwanted(path) && kindOnDisk(path, lstatSync),
    );
    for (const path of ignoredAmong(fresh)) if (!this.wanted(path)) this.skipped.add(path);
    return [...new Set(paths.filter(isKnown)), ...fresh.filter((path) => !this.skipped.has(path))];
  }

  /** Returns whether the file differs from when it was last seen. */
  private compare(file: string): boolean {
    const before = this.contents.get(file);
    const now = contentOf(file);
    if (now === undefined) this.contents.delete(file);
    else this.contents.set(file, now);
    return now !== before;
  }

  /** Returns what is in the folder, and what was. */
  private enter(dir: string): string[] {
    // Inodes are reused, so a folder that was deleted and made again cannot be told from the old one.
    const before = this.folders.has(dir) ? this.leave(dir) : [];
    this.watchFolder(dir);
    try {
      return [...before, ...readdirSync(dir).map((name) => join(dir, name))];
    } catch {
      return before;
    }
  }

  /** Returns the files that were in it. */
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
    const heard = (path: string): void => {
      if (!this.isInside(path) && !this.outside.has(path)) return;
      if (this.skipped.has(path) || NEVER.test(basename(path))) return;
      this.dirty.add(path);
      this.onEvent();
    };
    try {
      const watcher = watch(dir, (_event, name) => heard(name === null ? dir : join(dir, name)));
      this.folders.set(
        dir,
        watcher.on('error', () => heard(dir)),
      );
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
      for (const path of [this.root, ...this.outside]) this.dirty.add(path);
      this.onEvent();
    }, POLL_MS);
  }
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

function contentOf(path: string): string | undefined {
  const stats = statOf(path);
  if (!stats) return undefined;
  if (stats.isDirectory()) return linkAt(path).readFresh();
  return stats.size > MAX_HASHED ? `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : fileStamp(path).readFresh();
}
