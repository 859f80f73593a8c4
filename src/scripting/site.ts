/** `site`: short names for paths, assigned at run time or stored in site files. Those are read again at each access. */
import fs from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { inspect } from 'node:util';
import { RelmodError, badArgument, describeValue, notFound } from '../common/errors';
import { isRecord, readJson } from '../common/json';
import { absolutePath } from '../common/paths';
import type { Entry } from '../files/lookup';
import { folderStamp, kindOnDisk } from '../files/stamp';
import { entryNames, lookups, pathLookup } from '../handles/entries';
import { type Namespace, entryAt, handleOn, readAndDepend } from '../handles/namespace';
import { handleInfo } from '../handles/registry';
import { callingDirectory } from '../handles/targets';
import { activate, dependOnPath } from '../reload';
import { namesFolder } from '../resolve/resolution';

/** Each file that `relmod types` writes adds one member here: an object type with that file's site names. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by declaration merging
export interface KnownSites {}

/** `{ a: A; b: B }` gives `A & B`. TypeScript infers an intersection for the parameter of a union of functions. */
type Merged<Table> = Takers<Table> extends (all: infer All) => void ? All : never;
type Takers<Table> = { [Key in keyof Table]: (member: Table[Key]) => void }[keyof Table];

/** Maps a name to a path. The name `*` maps every module in the folder `path`. */
interface Rule {
  name: string;
  path: string;
  /** The file or variable that defined the rule, for error messages. */
  from: string;
}

const { realpathSync } = fs;
const USUAL_FILES = ['relmod.site', '~/.relmod.site', '~/.config/relmod.site'];
/** The rules from `site.name = path`. */
const assigned = new Map<string, Rule>();

// `util.inspect` bypasses the traps and reads the target.
const siteTarget = Object.defineProperty({}, inspect.custom, { configurable: true, value: () => pathsOf(rules()) });

/** `site.name` is a handle on the path that a site file stores under that name. */
export const site: Merged<KnownSites> & Namespace = new Proxy<Namespace>(siteTarget, {
  get(_target, name): unknown {
    if (name === Symbol.toPrimitive) return () => '[site]';
    activate();
    const rule = ruleFor(name);
    return rule && handleOn(entryFor(rule));
  },
  set(_target, name, path: unknown): boolean {
    if (typeof name === 'symbol' || name === '') throw badArgument('site', 'a name', name);
    const info = handleInfo(path);
    const text = info ? join(info.path, info.isNamespace ? '/' : '') : path;
    assigned.set(name, { name, path: rulePath(`site.${name}`, text, callingDirectory), from: 'an assignment to site' });
    return true;
  },
  deleteProperty(_target, name): boolean {
    assigned.delete(name as string);
    return true;
  },
  has: (_target, name) => ruleFor(name) !== undefined,
  ownKeys: () => Object.keys(pathsOf(rules())),
  // A getter, so that listing the names does not load their modules.
  getOwnPropertyDescriptor: (_target, name): PropertyDescriptor | undefined =>
    ruleFor(name) && { get: () => Reflect.get(site, name), enumerable: true, configurable: true },
  defineProperty: () => false,
  setPrototypeOf: () => false,
  preventExtensions: () => false,
});

export function findSiteEntry(name: string): Entry {
  const rule = ruleFor(name);
  if (rule) return entryFor(rule);
  const remedy = 'Add it to ./relmod.site or ~/.relmod.site, or assign its path to relmod.site[name].';
  throw new RelmodError('RELMOD_NO_SITE', `No site file has the name ${describeValue(name)}. ${remedy}`);
}

/** The names in `./relmod.site` alone. Those in the other site files are private to one user. */
export const projectSitePaths = (): Record<string, string> => pathsOf(expand(rulesIn(resolve('relmod.site'))));

/** Maps each name to the path of its first rule. */
function pathsOf(all: Iterable<Rule>): Record<string, string> {
  const paths = new Map<string, string>();
  for (const { name, path } of all) if (!paths.has(name.normalize())) paths.set(name.normalize(), path);
  return Object.fromEntries(paths);
}

function ruleFor(name: string | symbol): Rule | undefined {
  if (typeof name === 'symbol') return undefined;
  // Normalize, because Unicode can encode an accented letter as one code point or two.
  for (const rule of rules()) if (rule.name.normalize() === name.normalize()) return rule;
  return undefined;
}

function entryFor({ name, path, from }: Rule): Entry {
  const lookup = pathLookup(callingDirectory, path);
  if (readAndDepend(lookup) !== undefined || lookup.problem) return entryAt(callingDirectory, path);
  throw notFound(`Cannot find ${path}, which ${from} gives for ${describeValue(name)}. Fix that path, or create it.`);
}

/** Yields every rule in search order. A file is read only if the search reaches it. */
function* rules(): Generator<Rule> {
  yield* expand([...assigned.values()]);
  const listed = (process.env.RELMOD_SITE ?? '').split(new RegExp(`[;${delimiter}]`)).map((text) => text.trim());
  for (const place of [...listed.filter(Boolean), ...USUAL_FILES]) {
    if (place === 'break') return;
    const path = absolutePath('RELMOD_SITE', place, () => process.cwd());
    const isFolder = listed.includes(place) && kindOnDisk(path) === 'folder';
    yield* expand(isFolder ? [{ name: '*', path, from: 'RELMOD_SITE' }] : rulesIn(path));
  }
}

/** Replaces each `*` with its folder's entries, which come after the explicit names. */
function* expand(group: readonly Rule[]): Generator<Rule> {
  yield* group.filter(({ name }) => name !== '*');
  for (const { path, from } of group.filter(({ name }) => name === '*')) {
    const folder = lookups.folder(resolve(path));
    readAndDepend(folder);
    const dir = folder.found?.path;
    if (dir === undefined) continue;
    readAndDepend(folderStamp(dir));
    yield* entryNames(dir).map((name) => ({ name, path: join(dir, name), from }));
  }
}

function rulesIn(file: string): Rule[] {
  dependOnPath(file);
  if (kindOnDisk(file) !== 'file') return [];
  const json = readJson(file, 'RELMOD_BAD_SITE');
  const shape = 'Write { "name": "path" } or [["name", "path"], …].';
  const badSite = (found: unknown, place: string): Error =>
    new RelmodError('RELMOD_BAD_SITE', `${file} has ${describeValue(found)} ${place}. ${shape}`);
  if (!isRecord(json) && !Array.isArray(json)) throw badSite(json, 'at its top level');

  const dir = dirname(realpathSync.native(file));
  return (isRecord(json) ? Object.entries(json) : json).map((pair: unknown, index) => {
    const [name, path]: unknown[] = Array.isArray(pair) && pair.length === 2 ? pair : [];
    if (typeof name !== 'string' || name === '') throw badSite(pair, `as entry ${index + 1}`);
    try {
      return { name, path: rulePath('site', path, () => dir), from: file };
    } catch {
      throw badSite(path, `as the path of ${describeValue(name)} (entry ${index + 1})`);
    }
  });
}

/** Makes a rule's path absolute. A trailing slash is kept, since it distinguishes `util/` from `util.js`. */
function rulePath(call: string, path: unknown, base: () => string): string {
  const absolute = absolutePath(call, path, base);
  return namesFolder(String(path)) ? join(absolute, '/') : absolute;
}
