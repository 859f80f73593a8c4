/** `imp` and its other forms, which differ only in how they find the module to bind. */
import { createRequire, isBuiltin } from 'node:module';
import { basename, extname, join, sep } from 'node:path';
import { badArgument, notFound } from '../common/errors';
import { isPathLike, pathText, resolveFrom } from '../common/paths';
import { callingFile } from '../files/call-stack';
import type { Entry } from '../files/lookup';
import { isRelmodFile, trackFolder } from '../files/tracked';
import { pathLookup } from '../handles/entries';
import { type Namespace, PROBED_KEYS, entryAt, handleOn } from '../handles/namespace';
import { handleInfo } from '../handles/registry';
import { type Target, callingDirectory, entryOf } from '../handles/targets';
import { createDetachedModule, requiredFile } from '../loader/detached-module';
import { activate, updateTrackedFiles } from '../reload';
import { isPath } from '../resolve/resolution';
import { optionsOf } from './arguments';
import { type Source, bind, memberOf } from './bind';
import { findSiteEntry } from './site';

/** The names to bind: `'add, sub as minus'`, `'add:plus'` or `'*'`, or an array of those. */
export type Names = string | readonly string[];

/** Binds a module, or the exports named, on `scope` (default `globalThis`), and returns them as an object. */
export function imp<T = Namespace>(source: Target, names?: Names, scope?: object): T {
  activate();
  return bind('imp', sourceOf('imp', source, callingDirectory), names, scope) as T;
}

/** Like `imp`, for the path stored under a site name. */
imp.site = function site<T = Namespace>(name: string, names?: Names, scope?: object): T {
  activate();
  if (typeof name !== 'string') throw badArgument('imp.site', 'a site name', name);
  const [siteName, alias = siteName] = splitAlias(name);
  return bind('imp.site', entrySource(findSiteEntry(siteName), alias), names, scope) as T;
};

/** Binds an installed package as a live handle, and tracks the package's own files. */
imp.develop = function develop<T = Namespace>(name: string, scope?: object): T {
  activate();
  const notAPackage = badArgument('imp.develop', "the name of an installed package, such as 'lodash'", name);
  const [specifier, alias = basename(specifier, '.js')] = splitAlias(name);
  if (specifier === '' || isPath(specifier) || isBuiltin(specifier)) throw notAPackage;
  const dir = callingDirectory();
  const file = requiredFile(specifier, createDetachedModule(join(dir, '[imp]')));
  if (file === undefined) throw notFound(`Cannot find the package '${specifier}' from ${dir}. Install it first.`);
  if (isRelmodFile(file)) throw notAPackage;
  const root = packageRoot(file);
  if (root !== undefined && trackFolder(root)) updateTrackedFiles();
  return bind('imp.develop', entrySource({ kind: 'file', path: file }, alias), undefined, scope) as T;
};

interface DottedForms {
  fimport<T = Namespace>(path: Target, options?: { as?: string; scope?: object }): T;
  ffrom<T = Namespace>(path: Target, names: Names, options?: { scope?: object }): T;
}

/** Creates `fimport` and `ffrom`. A `vm` context has its own pair, which binds on it and starts from its folder. */
export function dottedForms(usualScope: object, base: () => string): DottedForms {
  return {
    fimport<T>(path: unknown, options: unknown): T {
      const { as, scope = usualScope } = optionsOf('fimport', ['as', 'scope'], options);
      if (as !== undefined && typeof as !== 'string') throw badArgument('fimport', "a name as 'as'", as);
      const source = dottedSource('fimport', path, base);
      return bind('fimport', { ...source, name: as ?? source.name }, undefined, scope) as T;
    },
    ffrom<T>(path: unknown, names: unknown, options: unknown): T {
      const { scope = usualScope } = optionsOf('ffrom', ['scope'], options);
      // An empty list is refused, whereas `undefined` would bind the module itself.
      return bind('ffrom', dottedSource('ffrom', path, base), names ?? [], scope) as T;
    },
  };
}

const globalForms = dottedForms(globalThis, callingDirectory);
/** `imp(path)` for a dotted path: `fimport('.stats.mean')` binds the export `mean` of `./stats`. */
export const fimport = globalForms.fimport;
/** `imp(path, names)` for a dotted path: `ffrom('..util', 'pad')` binds the export `pad` of `../util`. */
export const ffrom = globalForms.ffrom;

/** Reading `auto.fs` or `auto['lodash/fp']` requires that module, resolved from the calling file. */
export const auto: Namespace = new Proxy<Namespace>({}, { get: requireForCaller });

function requireForCaller(target: object, key: string | symbol): unknown {
  if (typeof key === 'symbol' || PROBED_KEYS.includes(key) || key in target) return Reflect.get(target, key);
  return createRequire(callingFile() ?? join(process.cwd(), '[auto]'))(key);
}

/** `'./a.js as b'` gives `['./a.js', 'b']`. Anything but a string gives `['']`. */
function splitAlias(given: unknown): [subject: string, alias?: string] {
  const text = typeof given === 'string' ? given : '';
  const [, subject = text, alias] = /^(.*\S)\s+as\s+([^\s\\/]+)\s*$/s.exec(text) ?? [];
  return [subject, alias];
}

/** Finds the source for a handle, a module or a path. A path may end in `as name`. */
function sourceOf(call: string, target: unknown, base: () => string): Source {
  if (!isPathLike(target)) {
    const entry = entryOf(call, target);
    const source = entrySource(entry, nameOf(entry, entry.path));
    // Keep the given handle: one from `toplevel` can later point at another entry.
    return handleInfo(target) ? { ...source, read: () => target } : source;
  }
  const text = pathText(call, target);
  const [path, alias] = splitAlias(target);
  // The whole text may be a path too, since a file can be named `save as draft.js`.
  if (alias !== undefined && pathLookup(base, text).readFresh() === undefined) {
    return entrySource(entryAt(base, pathText(call, path)), alias);
  }
  const entry = entryAt(base, text);
  return entrySource(entry, nameOf(entry, resolveFrom(base, text)));
}

/** Like `sourceOf`, but `.a.b` is the export `b` of `./a`, and `..a` is `../a`. */
function dottedSource(call: string, path: unknown, base: () => string): Source {
  activate();
  const [subject, alias] = splitAlias(path);
  const [, dots, names] = /^(\.+)([^.\\/]+(?:\.[^.\\/]+)*)$/.exec(subject) ?? [];
  if (dots === undefined || names === undefined) return sourceOf(call, path, base);
  const [first = '', ...keys] = names.split('.');
  let source = entrySource(entryAt(base, `./${'../'.repeat(dots.length - 1)}${first}`), first);
  for (const key of keys) source = memberOf({ ...source, value: source.read() }, key);
  return { ...source, name: alias ?? source.name };
}

function entrySource(entry: Entry, name: string): Source {
  return { name, origin: entry.path, read: () => handleOn(entry) };
}

/** The default variable name. Uses the path as typed, since a symlink may point to a file with another name. */
function nameOf(entry: Entry, spelled: string): string {
  return basename(spelled, entry.kind === 'file' ? extname(entry.path) : '');
}

/** The package's folder in `node_modules`. `undefined` for a linked package, which is tracked already. */
function packageRoot(file: string): string | undefined {
  const parts = file.split(sep);
  const at = parts.lastIndexOf('node_modules');
  return at < 0 ? undefined : parts.slice(0, at + (parts[at + 1]?.startsWith('@') ? 3 : 2)).join(sep);
}
