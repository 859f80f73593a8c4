/** `site`: short names for paths, assigned at run time or stored in site files. */
import { join, resolve } from 'node:path';
import { RelmodError, badArgument, describeValue, notFound } from '../../common/errors';
import type { Entry } from '../../files/lookup';
import { folderStamp } from '../../files/stamp';
import { entryNames, lookups, pathLookup } from '../../handles/entries';
import { entryAt, handleOn, readAndDepend } from '../../handles/namespace';
import { handleInfo } from '../../handles/registry';
import { callingDirectory } from '../../handles/targets';
import { activate } from '../../reload';
import { type SiteRule, projectRules, rulePath, storedRules } from './site-files';

const assigned = new Map<string, SiteRule>();

/** Yields every rule in search order. */
function* rules(): Generator<SiteRule> {
  yield* expand([...assigned.values()]);
  for (const group of storedRules()) yield* expand(group);
}

/** Explicit names come before those from a `*`. */
function* expand(group: readonly SiteRule[]): Generator<SiteRule> {
  yield* group.filter(({ name }) => name !== '*');
  for (const rule of group) if (rule.name === '*') yield* entriesOf(rule);
}

function entriesOf({ path, from }: SiteRule): SiteRule[] {
  const folder = lookups.folder(resolve(path));
  readAndDepend(folder);
  const dir = folder.found?.path;
  if (dir === undefined) return [];
  readAndDepend(folderStamp(dir));
  return entryNames(dir).map((name) => ({ name, path: join(dir, name), from }));
}

function ruleFor(name: string | symbol): SiteRule | undefined {
  if (typeof name === 'symbol') return undefined;
  // Normalize, because Unicode can encode an accented letter as one code point or two.
  for (const rule of rules()) if (rule.name.normalize() === name.normalize()) return rule;
  return undefined;
}

function entryFor({ name, path, from }: SiteRule): Entry {
  const lookup = pathLookup(callingDirectory, path);
  if (readAndDepend(lookup) !== undefined || lookup.problem) return entryAt(callingDirectory, path);
  throw notFound(`Cannot find ${path}, which ${from} gives for ${describeValue(name)}. Fix that path, or create it.`);
}

export function findSiteEntry(name: string): Entry {
  const rule = ruleFor(name);
  if (rule) return entryFor(rule);
  const remedy = 'Add it to ./relmod.site or ~/.relmod.site, or assign its path to relmod.site[name].';
  throw new RelmodError('RELMOD_NO_SITE', `No site file has the name ${describeValue(name)}. ${remedy}`);
}

/** Maps each site name to its path, without loading any module. */
export function sitePaths(from: Iterable<SiteRule> = rules()): Record<string, string> {
  const paths = new Map<string, string>();
  for (const { name, path } of from) if (!paths.has(name.normalize())) paths.set(name.normalize(), path);
  return Object.fromEntries(paths);
}

/** The names in the project's own site file. The other site files are one user's, and must not be written into it. */
export const projectSitePaths = (): Record<string, string> => sitePaths(expand(projectRules()));

export const traps = {
  get(name: string | symbol): unknown {
    if (name === Symbol.toPrimitive) return () => '[site]';
    activate();
    const rule = ruleFor(name);
    return rule && handleOn(entryFor(rule));
  },
  set(name: string | symbol, path: unknown): boolean {
    if (typeof name === 'symbol' || name === '') throw badArgument('site', 'a name', name);
    const info = handleInfo(path);
    const text = info ? join(info.path, info.isNamespace ? '/' : '') : path;
    assigned.set(name, { name, path: rulePath(`site.${name}`, text, callingDirectory), from: 'an assignment to site' });
    return true;
  },
  has: (name: string | symbol): boolean => ruleFor(name) !== undefined,
  deleteProperty(name: string | symbol): boolean {
    assigned.delete(name as string);
    return true;
  },
  getOwnPropertyDescriptor(name: string | symbol): PropertyDescriptor | undefined {
    // A getter, so that listing the names does not load their modules.
    return ruleFor(name) && { get: () => traps.get(name), enumerable: true, configurable: true };
  },
};
