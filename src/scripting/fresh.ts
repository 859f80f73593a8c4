/** `fresh`: loads private instances of a module and its dependencies, outside `require.cache` and the graph. */
import Module, { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { RelmodError, badArgument } from '../common/errors';
import { isRecord } from '../common/json';
import { displayPath } from '../common/messages';
import { options } from '../common/options';
import { type PathLike, isInPackage, pathText } from '../common/paths';
import type { Entry } from '../files/lookup';
import { isRelmodFile, isTracked } from '../files/tracked';
import { type Live, entryAt } from '../handles/namespace';
import { callingDirectory, entryOf, fileOf } from '../handles/targets';
import { cached } from '../loader/cache';
import { createDetachedModule, requiredFile, runAs } from '../loader/detached-module';
import { type RequireOverride, overrideRequires } from '../loader/hook';
import { mainFile } from '../loader/node';
import { activate, dependOnPath, liveModule, withoutKeptValues } from '../reload';
import { isPath, resolution } from '../resolve/resolution';
import { optionsOf } from './arguments';

export interface FreshOptions {
  /** The exports to use for a path, a package or a built-in, at any depth. */
  stubs?: Record<string, unknown>;
}

/** What one call to `fresh` has loaded. The keys are file paths, or the names of stubbed packages and built-ins. */
interface PrivateSet {
  modules: Map<string, NodeJS.Module>;
  stubs: ReadonlyMap<string, unknown>;
}

const setOfModule = new WeakMap<NodeJS.Module, PrivateSet>();
/** The set whose module is running its top-level code right now. */
let loadingSet: PrivateSet | undefined;

/** Loads private instances of a module and its tracked dependencies, and returns the plain exports. */
export function fresh<T = Live>(path: PathLike, settings?: FreshOptions): T {
  activate();
  const { stubs = {} } = optionsOf('fresh', ['stubs'], settings);
  if (!isRecord(stubs)) throw badArgument('fresh', 'an object of paths and names as `stubs`', stubs);
  const file = moduleAt(entryOf('fresh', path));
  overrideRequires(requirePrivately, { first: true }); // Adding it again changes nothing.
  const resolvedStubs = new Map(Object.entries(stubs).map(([key, exports]) => [stubKey(key), exports]));
  // Without a parent, a file that tests `if (!module.parent)` would behave as the main script.
  const parent = createDetachedModule(join(dirname(file), '[fresh]'));
  return load({ modules: new Map(), stubs: resolvedStubs }, file, parent) as T;
}

function load(set: PrivateSet, file: string, parent: NodeJS.Module): unknown {
  const known = set.modules.get(file);
  if (known) return known.exports;
  if (liveModule(file).isEsm) {
    const message = `fresh cannot copy ${displayPath(file)}, as it is an ES module. Stub it, or use a handle on it.`;
    throw new RelmodError('RELMOD_CANNOT_RELOAD', message);
  }
  dependOnPath(file);
  // Passing `parent` to the constructor would add this module to `parent.children`, which would leak it.
  const copy = Object.assign(new Module(file), { parent });
  set.modules.set(file, copy);
  setOfModule.set(copy, set);
  const outer = loadingSet;
  loadingSet = set;
  try {
    // The real module's kept values would bypass the stubs, and must not be replaced by new ones.
    withoutKeptValues(file, () => runAs(copy, file));
  } finally {
    loadingSet = outer;
    if (!copy.loaded) set.modules.delete(file);
  }
  return copy.exports;
}

/**
 * Answers a `require` for a private module. That may come from the module itself or, while it loads, from its
 * `createRequire` or from a loader package. `undefined` leaves the call to Node.
 */
const requirePrivately: RequireOverride = (specifier, parent) => {
  const set = parent && (setOfModule.get(parent) ?? loadingSet);
  if (!set) return undefined;
  const isForLoaderPackage = !setOfModule.has(parent) && isLoaderPackage(parent);
  // A module in the cache is shared with the rest of the program, and needs the real dependencies.
  const isShared = cached(parent.filename) === parent;
  if (isShared && !isForLoaderPackage) return undefined;
  // A loader package needs the real `fs` and its own packages, so only the stubs of files apply to it.
  const name = stubName(specifier);
  if (!isForLoaderPackage && set.stubs.has(name)) return { exports: set.stubs.get(name) };

  const file = requiredFile(specifier, parent);
  if (file === undefined) return undefined;
  if (set.stubs.has(file)) return { exports: set.stubs.get(file) };
  const isCopied = isProjectFile(file) && !file.endsWith('.node') && file !== mainFile();
  return isCopied ? { exports: load(set, file, parent) } : undefined;
};

/**
 * Whether `parent` is a package that requires files for its caller, like `require-all`. A package that is still loading
 * is requiring its own dependencies, which it keeps, so it must not get private instances.
 */
function isLoaderPackage(parent: NodeJS.Module): boolean {
  return parent.loaded && typeof parent.filename === 'string' && !isProjectFile(parent.filename);
}

function isProjectFile(file: string): boolean {
  // With `check: 'off'` nothing is tracked, but stubs must still reach every depth.
  return options.check === 'off' ? !isRelmodFile(file) && !isInPackage(file) : isTracked(file);
}

/** `fs` and `node:fs` are one module. */
function stubName(specifier: string): string {
  return isBuiltin(specifier) && !specifier.startsWith('node:') ? `node:${specifier}` : specifier;
}

/** Throws for a path that does not exist, because a mistyped stub would let the real module run. */
function stubKey(key: string): string {
  const text = pathText('fresh', key);
  return isPath(text) ? moduleAt(entryAt(callingDirectory, text)) : stubName(key);
}

/** The module file for `entry`. For a folder this is its `main` or index, as with `require`. */
function moduleAt(entry: Entry): string {
  return (entry.kind === 'folder' && resolution(entry.path, './').readFresh()) || fileOf('fresh', entry);
}
