/** An input for the set of files that pass a filter, such as a glob. It changes when one of them appears or goes. */
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { relativeGlob, withSlashes } from '../common/paths';
import { walkFolders } from './folders';
import type { InputValue } from './input';
import { Lookup } from './lookup';
import { folderStamp, kindOnDisk } from './stamp';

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
  private readonly ownWrites: ReadonlySet<string>;
  private lastChanged: string;
  private version = 0;

  /** A path in `ownWrites` may appear or go without changing the value. */
  constructor(filter: FileFilter, ownWrites: ReadonlySet<string>) {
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
    const after = (this.paths = new Set(this.filter.roots.flatMap((root) => this.searchRoot(root))));
    const changed = [...after, ...before].find(
      (path) => before.has(path) !== after.has(path) && !this.ownWrites.has(path),
    );
    if (changed) [this.lastChanged, this.version] = [changed, this.version + 1];
    return String(this.version);
  }

  private searchRoot(root: string): string[] {
    const { enters, matches } = this.filter;
    this.dependOn(folderStamp(dirname(root)));
    const found = kindOnDisk(root) ? [root] : [];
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

/** By the set of own writes that a list leaves out, and then by its folder and globs. */
const globLists = new Map<ReadonlySet<string>, Map<string, FileList>>();

/** The list of what `fs.glob` finds for `globs`. Its `exclude` option is not applied, so the list may be longer. */
export function listMatching(cwd: string, globs: readonly string[], ownWrites: ReadonlySet<string>): FileList {
  const key = [cwd, ...globs].join('\0');
  const lists = globLists.get(ownWrites) ?? new Map<string, FileList>();
  globLists.set(ownWrites, lists);
  let list = lists.get(key);
  if (!list) {
    const picomatch = require('picomatch') as typeof import('picomatch');
    const isMatch = picomatch(globs.map((glob) => glob.replace(/\/$/, '')));
    const matches = (path: string): boolean =>
      [path, relative(cwd, path) || '.'].some((name) => isMatch(withSlashes(name)));
    lists.set(key, (list = new FileList({ ...searchFor(cwd, globs), matches }, ownWrites)));
  }
  return list;
}

/** The filter for whether one path exists. */
export function existenceOf(path: string): FileFilter {
  return { roots: [path], enters: () => false, matches: (each) => each === path };
}
