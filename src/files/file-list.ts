/** An input for the set of files that pass a filter, such as a glob. It changes when one of them appears or goes. */
import { basename, join, relative, resolve, sep } from 'node:path';
import { relativeGlob, withSlashes } from '../common/paths';
import { walkFolders } from './folders';
import type { InputValue } from './input';
import { Lookup } from './lookup';
import type { OwnWrites } from './own-writes';

export interface FileFilter {
  /** The files, and the folders to search. They need not exist. */
  roots: readonly string[];
  /** Whether to search a folder under a root. `node_modules`, `.git` and links to folders are never searched. */
  enters(folder: string): boolean;
  matches(path: string): boolean;
}

export class FileList extends Lookup {
  /** The matching paths, as of the last read. */
  paths = new Set<string>();
  private readonly filter: FileFilter;
  private readonly ownWrites: OwnWrites;
  private lastChanged: string;
  /** The input's value is the number of changes so far. */
  private changes = 0;

  /** A path that the program itself has created or deleted does not change the value. */
  constructor(filter: FileFilter, ownWrites: OwnWrites) {
    super(filter.roots[0] ?? '');
    this.filter = filter;
    this.ownWrites = ownWrites;
    this.lastChanged = this.path;
  }

  override changedFile(): string {
    return this.lastChanged;
  }

  protected compute(): InputValue {
    const before = this.paths;
    const after = new Set(this.filter.roots.flatMap((root) => this.searchRoot(root)));
    this.paths = after;
    const changed = [...after, ...before].find(
      (path) => before.has(path) !== after.has(path) && !this.ownWrites.isOwnChange(path),
    );
    if (changed) {
      this.lastChanged = changed;
      this.changes++;
    }
    return String(this.changes);
  }

  private searchRoot(root: string): string[] {
    const { enters, matches } = this.filter;
    const kind = this.entry(root)?.kind;
    const found = kind ? [root] : [];
    if (kind !== 'folder') return found.filter(matches);
    for (const folder of walkFolders(root, (path) => basename(path) !== '.git' && enters(path))) {
      for (const name of this.dependOn(folder).entries.keys()) found.push(join(folder.path, name));
    }
    return found.filter(matches);
  }
}

/** Where to search for `globs`, which start from `cwd`. The caller supplies `matches`. */
export function searchFor(cwd: string, globs: readonly string[]): Omit<FileFilter, 'matches'> {
  const picomatch = require('picomatch') as typeof import('picomatch');
  const parts = globs
    .map((glob) => picomatch.scan(relativeGlob(cwd, glob), { unescape: true }))
    .filter(({ negated }) => !negated);
  // For `src/*/*.js`, the root is `src` and the depth is 2.
  const searches = parts.map(({ base, glob }) => ({
    root: resolve(cwd, base),
    depth: glob.includes('**') ? Infinity : glob.split('/').length,
  }));
  return {
    roots: [...new Set(searches.map(({ root }) => root))],
    enters: (folder) =>
      searches.some(
        ({ root, depth }) => folder.startsWith(join(root, sep)) && relative(root, folder).split(sep).length < depth,
      ),
  };
}

/** The list of what `fs.glob` finds for `globs`. Its `exclude` option is not applied, so the list may be longer. */
export function listMatching(cwd: string, globs: readonly string[], ownWrites: OwnWrites): FileList {
  const picomatch = require('picomatch') as typeof import('picomatch');
  const isMatch = picomatch(globs.map((glob) => glob.replace(/\/$/, '')));
  // A glob may be absolute or relative.
  const matches = (path: string): boolean =>
    isMatch(withSlashes(path)) || isMatch(withSlashes(relative(cwd, path) || '.'));
  return new FileList({ ...searchFor(cwd, globs), matches }, ownWrites);
}

/** The filter for whether one path exists. */
export function existenceOf(path: string): FileFilter {
  return { roots: [path], enters: () => false, matches: (each) => each === path };
}
