/** `imp`, `imp.site` and `imp.develop`, which differ only in how they find the module to bind. */
import { isBuiltin } from 'node:module';
import { basename, extname, join, sep } from 'node:path';
import { badArgument, notFound } from '../../common/errors';
import { isPathLike, pathText, resolveFrom } from '../../common/paths';
import type { Entry } from '../../files/lookup';
import { isRelmodFile, trackFolder } from '../../files/tracked';
import { pathLookup } from '../../handles/entries';
import { moduleHandle } from '../../handles/module';
import { entryAt, handleOn } from '../../handles/namespace';
import { handleInfo } from '../../handles/registry';
import { callingDirectory, entryOf } from '../../handles/targets';
import { createDetachedModule, requiredFile } from '../../loader/detached-module';
import { activate, updateTrackedFiles } from '../../reload';
import { isPath } from '../../resolve/resolution';
import { scopeOf } from '../arguments';
import { bind } from '../bind';
import { findSiteEntry } from '../site/site';
import { type Source, select, splitAlias } from './names';

type Bound = Record<string, unknown>;

export function imp(source: unknown, names: unknown, scope: unknown): Bound {
  return bindFrom('imp', () => sourceOf('imp', source, callingDirectory), names, scope);
}

export function impSite(text: unknown, names: unknown, scope: unknown): Bound {
  const find = (): Source => {
    if (typeof text !== 'string') throw badArgument('imp.site', 'a site name', text);
    const [name, alias = name] = splitAlias(text);
    return entrySource(findSiteEntry(name), alias);
  };
  return bindFrom('imp.site', find, names, scope);
}

export function impDevelop(text: unknown, scope: unknown): Bound {
  return bindFrom('imp.develop', () => packageSource(text), undefined, scope);
}

export function bindFrom(call: string, find: () => Source, names: unknown, scope: unknown): Bound {
  activate();
  const target = scopeOf(call, scope);
  return bind(call, select(call, find(), names), target);
}

/** Finds the source for a handle or a path. A path may end in `as name`. */
export function sourceOf(call: string, source: unknown, base: () => string): Source {
  if (!isPathLike(source)) {
    const entry = entryOf(call, source);
    const found = entrySource(entry, nameOf(entry, entry.path));
    return handleInfo(source) ? { ...found, load: () => source } : found;
  }
  const [subject, alias] = typeof source === 'string' ? splitAlias(source) : [source];
  // Try the whole text as a path first, since a file may be named `save as draft.js`.
  const isWhole = alias === undefined || pathLookup(base, pathText(call, source)).readFresh() !== undefined;
  const text = pathText(call, isWhole ? source : subject);
  const entry = entryAt(base, text);
  return entrySource(entry, isWhole ? nameOf(entry, resolveFrom(base, text)) : alias);
}

function entrySource(entry: Entry, name: string): Source {
  return { path: entry.path, name, load: () => handleOn(entry) };
}

/** The default variable name. Uses the path as typed, since a symlink may point to a file with another name. */
function nameOf(entry: Entry, spelled: string): string {
  return basename(spelled, entry.kind === 'file' ? extname(entry.path) : '');
}

function packageSource(text: unknown): Source {
  const notAPackage = (): Error =>
    badArgument('imp.develop', "the name of an installed package, such as 'lodash'", text);
  if (typeof text !== 'string' || text === '') throw notAPackage();
  const [specifier, name = basename(specifier, '.js')] = splitAlias(text);
  if (isPath(specifier) || isBuiltin(specifier)) throw notAPackage();
  const dir = callingDirectory();
  const file = requiredFile(specifier, createDetachedModule(join(dir, '[imp]')));
  if (file === undefined) throw notFound(`Cannot find the package '${specifier}' from ${dir}. Install it first.`);
  if (isRelmodFile(file)) throw notAPackage();
  const load = (): unknown => {
    const root = packageRoot(file);
    if (root !== undefined && trackFolder(root)) updateTrackedFiles();
    return moduleHandle(file);
  };
  return { path: file, name, load };
}

/** The package's folder in `node_modules`. `undefined` for a linked package, which is tracked already. */
function packageRoot(file: string): string | undefined {
  const parts = file.split(sep);
  const at = parts.lastIndexOf('node_modules');
  return at < 0 ? undefined : parts.slice(0, at + (parts[at + 1]?.startsWith('@') ? 3 : 2)).join(sep);
}
