/** `imp`, `imp.site` and `imp.develop`: each finds a source in its own way. */
import { isBuiltin } from 'node:module';
import { basename, extname, join, sep } from 'node:path';
import { badArgument, notFound } from '../../common/errors';
import { pathText, resolveFrom } from '../../common/paths';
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

export function imp(call: string, source: unknown, names: unknown, scope: unknown): Bound {
  return bindFrom(call, () => sourceOf(call, source, callingDirectory), names, scope);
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

/** A path, perhaps with `as name`, or a handle. */
export function sourceOf(call: string, source: unknown, base: () => string): Source {
  if (typeof source !== 'string' && !(source instanceof URL)) {
    const entry = entryOf(call, source);
    const found = entrySource(entry, nameOf(entry, entry.path));
    return handleInfo(source) ? { ...found, load: () => source } : found;
  }
  const [subject, alias] = typeof source === 'string' ? splitAlias(source) : [source];
  // A file may be called `save as draft.js`.
  const isWhole = alias === undefined || pathLookup(base, pathText(call, source)).readFresh() !== undefined;
  const text = pathText(call, isWhole ? source : subject);
  const entry = entryAt(base, text);
  return entrySource(entry, isWhole ? nameOf(entry, resolveFrom(base, text)) : alias);
}

function entrySource(entry: Entry, name: string): Source {
  return { path: entry.path, name, load: () => handleOn(entry) };
}

/** From the path as it was spelled, since a link may lead to a file of another name. */
function nameOf(entry: Entry, spelled: string): string {
  return basename(spelled, entry.kind === 'file' ? extname(entry.path) : '');
}

function packageSource(text: unknown): Source {
  const wrong = (): Error => badArgument('imp.develop', "the name of an installed package, such as 'lodash'", text);
  if (typeof text !== 'string' || text === '') throw wrong();
  const [specifier, name = basename(specifier, '.js')] = splitAlias(text);
  if (isPath(specifier) || isBuiltin(specifier)) throw wrong();
  const dir = callingDirectory();
  const file = requiredFile(specifier, createDetachedModule(join(dir, '[imp]')));
  if (file === undefined) throw notFound(`Cannot find the package '${specifier}' from ${dir}. Install it first.`);
  if (isRelmodFile(file)) throw wrong();
  const load = (): unknown => {
    const root = packageRoot(file);
    if (root !== undefined && trackFolder(root)) updateTrackedFiles();
    return moduleHandle(file);
  };
  return { path: file, name, load };
}

/** `undefined` for a linked package, which lies outside `node_modules` and is tracked already. */
function packageRoot(file: string): string | undefined {
  const parts = file.split(sep);
  const at = parts.lastIndexOf('node_modules');
  return at < 0 ? undefined : parts.slice(0, at + (parts[at + 1]?.startsWith('@') ? 3 : 2)).join(sep);
}
