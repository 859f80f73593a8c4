/** Finds the module file or the folder that a path refers to, and lists a folder's modules. */
import { basename, dirname, extname, join } from 'node:path';
import { unreadable } from '../common/errors';
import { type Memoized, memoize } from '../common/memoize';
import { resolveFrom } from '../common/paths';
import type { InputValue } from '../files/input';
import { type Entry, Lookup } from '../files/lookup';
import { folderStamp, linkAt } from '../files/stamp';
import { namesFolder } from '../resolve/resolution';

const PREFERRED_EXTENSIONS = ['.js', '.cjs', '.json', '.mjs', '.ts', '.cts', '.mts'];
/** Dotfiles, `node_modules`, npm's own JSON files, and declaration files. */
const UNLISTED = /^(\.|node_modules$|(package|package-lock|npm-shrinkwrap)\.json$)|\.d\.[cm]?ts$/;

export function extensions(): string[] {
  return [...new Set([...PREFERRED_EXTENSIONS, ...Object.keys(require.extensions)])];
}

/**
 * - `path`: any file as it is spelled, else with an extension, else the folder.
 * - `name`: the same, but a file is taken as spelled only if it has a module's extension.
 * - `folder`: only a folder.
 */
type Search = 'path' | 'name' | 'folder';

export class EntryLookup extends Lookup {
  found: Entry | undefined = undefined;
  private readonly search: Search;

  constructor(path: string, search: Search) {
    super(path);
    this.search = search;
  }

  override changedFile(): string {
    return this.found?.path ?? this.path;
  }

  /** Forgets this lookup if it found nothing and no module depends on it. A program can try any number of names. */
  forgetIfMissing(): void {
    if (this.found || this.dependents.size > 0) return;
    lookups[this.search].all.delete(this.path);
    this.release();
  }

  protected compute(): InputValue {
    this.found = this.find();
    return this.found && `${this.found.kind} ${this.found.path}`;
  }

  private find(): Entry | undefined {
    const exact = this.entry(this.path);
    const folder = exact?.kind === 'folder' ? exact : undefined;
    if (this.search === 'folder') return folder;
    const known = extensions();
    if (exact && !folder && (this.search === 'path' || known.includes(extname(this.path)))) return exact;
    for (const extension of known) {
      const entry = this.entry(this.path + extension);
      if (entry?.kind === 'file') return entry;
    }
    return folder;
  }
}

export const lookups: Record<Search, Memoized<EntryLookup>> = {
  path: memoize((path) => new EntryLookup(path, 'path')),
  name: memoize((path) => new EntryLookup(path, 'name')),
  folder: memoize((path) => new EntryLookup(path, 'folder')),
};

export function pathLookup(base: () => string, text: string): EntryLookup {
  return lookups[namesFolder(text) ? 'folder' : 'path'](resolveFrom(base, text));
}

/** The names of the modules and folders in `dir`, from its cached listing. */
export function entryNames(dir: string): string[] {
  const folder = folderStamp(dir);
  if (folder.error) throw unreadable(dir, folder.error);
  const known = extensions();
  const names = [...folder.entries.keys()].flatMap((entry) => listedName(dir, entry, known) || []);
  return [...new Set(names)].sort();
}

/** Whether `entryNames` includes `name`. `Object.keys` asks this once per key, so it avoids a full listing. */
export function isListed(dir: string, name: string): boolean {
  const known = extensions();
  return ['', ...known].some((extension) => listedName(dir, name + extension, known) === name);
}

function listedName(dir: string, entry: string, known: readonly string[]): string | undefined {
  const listed = folderStamp(dir).entries.get(entry);
  if (!listed || UNLISTED.test(entry)) return undefined;
  const link = listed === 'link' ? linkAt(join(dir, entry)) : undefined;
  if (link && !link.read()) return undefined;
  const kind = link ? link.kind : listed;
  if (kind === 'folder') return entry;
  return kind && known.includes(extname(entry)) ? basename(entry, extname(entry)) : undefined;
}

export function isEntryName(key: string): boolean {
  return !['', '.', '..'].includes(key) && !key.includes('\0') && dirname(key) === '.' && basename(key) === key;
}
