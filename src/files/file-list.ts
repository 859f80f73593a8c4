/** An input for the set of files that pass a filter, such as a glob. It changes when one of them appears or goes. */
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { relativeGlob } from '../common/paths';
import { walkFolders } from './folders';
import { Input, type InputValue } from './input';
import { type FolderStamp, folderStamp, kindOnDisk } from './stamp';

export interface FileFilter {
  /** The files, and the folders to search. They need not exist. */
  roots: readonly string[];
  /** Whether to search a folder under a root. `node_modules`, `.git` and links to folders are never searched. */
  enters(folder: string): boolean;
  matches(path: string): boolean;
}

export class FileList extends Input {
  /** The matching paths, as of the last read. */
  paths = new Set<string>();
  private readonly filter: FileFilter;
  private readonly ownWrites: ReadonlySet<string>;
  /** The listings that the last search used. The search is repeated only when one of them changes. */
  private readonly folders = new Map<FolderStamp, InputValue>();
  private lastChanged: string;
  private version = 0;

  /** A path in `ownWrites` may appear or go without changing the value. */
  constructor(filter: FileFilter, ownWrites: ReadonlySet<string>) {
    super(filter.roots[0] ?? '');
    this.filter = filter;
    this.ownWrites = ownWrites;
    this.lastChanged = this.path;
  }

  changedFile(): string {
    return this.lastChanged;
  }

  protected readDisk(fresh: boolean): boolean {
    let isSame = this.value !== undefined;
    for (const [folder, seen] of this.folders) isSame &&= (fresh ? folder.readFresh() : folder.read()) === seen;
    if (!isSame) this.search();
    for (const folder of this.folders.keys()) if (!folder.clean) return false;
    return true;
  }

  private search(): void {
    for (const folder of this.folders.keys()) folder.dependents.delete(this);
    this.folders.clear();
    const before = this.paths;
    const after = (this.paths = new Set(this.filter.roots.flatMap((root) => this.searchRoot(root))));
    const changed = [...after, ...before].find(
      (path) => before.has(path) !== after.has(path) && !this.ownWrites.has(path),
    );
    if (changed) [this.lastChanged, this.version] = [changed, this.version + 1];
    this.value = String(this.version);
  }

  private searchRoot(root: string): string[] {
    const { enters, matches } = this.filter;
    const parent = folderStamp(dirname(root));
    parent.readFresh();
    this.use(parent);
    const found = kindOnDisk(root) ? [root] : [];
    for (const folder of walkFolders(root, (path) => basename(path) !== '.git' && enters(path))) {
      for (const name of this.use(folder).entries.keys()) found.push(join(folder.path, name));
    }
    return found.filter(matches);
  }

  private use(folder: FolderStamp): FolderStamp {
    folder.dependents.add(this);
    this.folders.set(folder, folder.value);
    return folder;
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

const globLists = new Map<string, FileList>();

/** The list of what `fs.glob` finds for `globs`. Its `exclude` option is not applied, so the list may be longer. */
export function listMatching(cwd: string, globs: readonly string[], ownWrites: ReadonlySet<string>): FileList {
  const key = [cwd, ...globs].join('\0');
  let list = globLists.get(key);
  if (!list) {
    const picomatch = require('picomatch') as typeof import('picomatch');
    const isMatch = picomatch(globs.map((glob) => glob.replace(/\/$/, '')));
    const matches = (path: string): boolean =>
      [path, relative(cwd, path) || '.'].some((name) => isMatch(name.split(sep).join('/')));
    globLists.set(key, (list = new FileList({ ...searchFor(cwd, globs), matches }, ownWrites)));
  }
  return list;
}

/** The filter for whether one path exists. */
export function existenceOf(path: string): FileFilter {
  return { roots: [path], enters: () => false, matches: (each) => each === path };
}
