/** Lists a project's modules and folders, to find out how `use` and `site` can name them. Runs no module. */
import { basename, dirname, extname, join, relative } from 'node:path';
import { withSlashes } from '../common/paths';
import type { Entry } from '../files/lookup';
import { folderStamp, readSource } from '../files/stamp';
import { type EntryLookup, entryNames, lookups, pathLookup } from '../handles/entries';

/** `site.name =` or `site['name'] =`, and the value if it is a plain string. */
const SITE_ASSIGNMENT =
  /\bsite(?:\.([\p{ID_Continue}$]+)|\[['"]([^'"\\\n]+)['"]\])\s*(?:\?\?|\|\|)?=(?![=>])\s*(?:['"]([^'"\\\n]+)['"](?=[ \t]*(?:[;)}\r\n]|\/\/|$)))?/gu;

export const posixRelative = (from: string, to: string): string => withSlashes(relative(from, to));

export function readEntry(lookup: EntryLookup): Entry | undefined {
  lookup.read();
  return lookup.found;
}

const entryFrom = (dir: string, path: string): Entry | undefined => readEntry(pathLookup(() => dir, path));

/** Maps each spelling of each path under `roots`, such as `lib/a`, `lib/a.js` and `lib/`, to the entry that it finds. */
export function projectPaths(roots: readonly string[]): Map<string, Entry> {
  const paths = new Map<string, Entry>();
  const add = (path: string): void => {
    const entry = entryFrom(process.cwd(), path);
    if (entry) paths.set(path, entry);
  };
  const seen = new Set<string>();
  const pending = [...roots];
  for (const dir of pending) {
    const real = readEntry(lookups.folder(dir))?.path;
    if (real === undefined) continue;
    const dirPath = posixRelative(process.cwd(), dir);
    if (dirPath) [dirPath, `${dirPath}/`].forEach(add);
    if (seen.has(real) || folderStamp(real).read() === undefined) continue;
    seen.add(real);
    const names = new Set(entryNames(real));
    for (const name of names) pending.push(join(dir, name));
    for (const file of folderStamp(real).entries.keys()) {
      const name = basename(file, extname(file));
      if (names.has(name)) for (const spelling of [name, file]) add(dirPath ? `${dirPath}/${spelling}` : spelling);
    }
  }
  return paths;
}

/** Maps each ending of a path, such as `util/a` of `lib/util/a`, to its entry, or to `undefined` if several have it. */
export function entriesByEnding(paths: ReadonlyMap<string, Entry>): Map<string, Entry | undefined> {
  const endings = new Map<string, Entry | undefined>();
  for (const [path, entry] of paths) {
    const parts = path.split('/');
    parts.forEach((part, i) => {
      if (part !== '..' && part !== '') addOrMarkAmbiguous(endings, parts.slice(i).join('/'), entry);
    });
  }
  return endings;
}

/**
 * Maps each site name to its entry, or to `undefined` if that is unknown or varies. The names are those in `stored`,
 * which come from site files, and those that the project's modules assign.
 */
export function siteEntries(
  stored: Record<string, string>,
  paths: ReadonlyMap<string, Entry>,
): Map<string, Entry | undefined> {
  const sites = new Map(Object.entries(stored).map(([name, path]) => [name, entryFrom(process.cwd(), path)]));
  const files = new Set([...paths.values()].flatMap(({ kind, path }) => (kind === 'file' ? path : [])));
  for (const file of files) {
    if (!/(?<!\.d)\.[cm]?[jt]sx?$/.test(file)) continue;
    for (const [, dotted, quoted, path] of readSource(file).matchAll(SITE_ASSIGNMENT)) {
      addOrMarkAmbiguous(sites, (dotted ?? quoted) as string, path ? entryFrom(dirname(file), path) : undefined);
    }
  }
  return sites;
}

function addOrMarkAmbiguous(map: Map<string, Entry | undefined>, key: string, entry: Entry | undefined): void {
  map.set(key, map.has(key) && map.get(key)?.path !== entry?.path ? undefined : entry);
}
