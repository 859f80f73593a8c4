/** `fresh`: loads private instances of a module and its dependencies, outside `require.cache` and the graph. */
import Module, { isBuiltin } from 'node:module';
import { dirname, join, sep } from 'node:path';
import { RelmodError, badArgument } from '../common/errors';
import { isRecord } from '../common/json';
import { displayPath } from '../common/messages';
import { options } from '../common/options';
import { type PathLike, pathText } from '../common/paths';
import type { Entry } from '../files/lookup';
import { isRelmodFile, isTracked } from '../files/tracked';
import { type Live, entryAt } from '../handles/namespace';
import { callingDirectory, entryOf, fileOf } from '../handles/targets';
import { cached } from '../loader/cache';
import { createDetachedModule, requiredFile, runAs } from '../loader/detached-module';
import { mainFile } from '../loader/node';
import { type RequireOverride, overrideRequires } from '../loader/overrides';
import { activate, dependOnPath, liveModule } from '../reload';
import { isPath, resolution } from '../resolve/resolution';
import { optionsOf } from './arguments';

export interface FreshOptions {
  /** The exports to use for a path, a package or a built-in, at any depth. */
  stubs?: Record<string, unknown>;
}

type Override = { exports: unknown } | undefined;

const setOfModule = new WeakMap<NodeJS.Module, PrivateModuleSet>();
/** The set whose module is running its top-level code right now. */
let loadingSet: PrivateModuleSet | undefined;

/** The modules loaded by one call to `fresh`. */
class PrivateModuleSet {
  private readonly modules = new Map<string, NodeJS.Module>();
  /** Keyed by file path, or by name for a package or a built-in. */
  private readonly stubs: ReadonlyMap<string, unknown>;

  constructor(stubs: ReadonlyMap<string, unknown>) {
    this.stubs = stubs;
  }

  override(specifier: string, parent: NodeJS.Module): Override {
    return (isPath(specifier) ? undefined : this.stub(stubName(specifier))) ?? this.overrideByFile(specifier, parent);
  }

  overrideByFile(specifier: string, parent: NodeJS.Module): Override {
    const file = requiredFile(specifier, parent);
    if (file === undefined) return undefined;
    return this.stub(file) ?? (isCopied(file) ? { exports: this.load(file, parent) } : undefined);
  }

  load(file: string, parent: NodeJS.Module): unknown {
    const known = this.modules.get(file);
    if (known) return known.exports;
    if (liveModule(file).isEsm) {
      const message = `fresh cannot copy ${displayPath(file)}, as it is an ES module. Stub it, or use a handle on it.`;
      throw new RelmodError('RELMOD_CANNOT_RELOAD', message);
    }
    dependOnPath(file);
    // Passing `parent` to the constructor would add this module to `parent.children`, which would leak it.
    const entry = Object.assign(new Module(file), { parent });
    this.modules.set(file, entry);
    setOfModule.set(entry, this);
    const outer = loadingSet;
    loadingSet = setOfModule.get(entry);
    try {
      runAs(entry, file);
    } finally {
      loadingSet = outer;
      if (!entry.loaded) this.modules.delete(file);
    }
    return entry.exports;
  }

  private stub(key: string): Override {
    return this.stubs.has(key) ? { exports: this.stubs.get(key) } : undefined;
  }
}

const requirePrivately: RequireOverride = (specifier, parent) => {
  if (!parent) return undefined;
  const moduleSet = setOfModule.get(parent);
  if (moduleSet || !loadingSet) return moduleSet?.override(specifier, parent);
  if (isLoaderPackage(parent)) return loadingSet.overrideByFile(specifier, parent);
  // A parent that is not in the cache comes from `createRequire`, called by the private module that is loading.
  return cached(parent.filename) === parent ? undefined : loadingSet.override(specifier, parent);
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
  return options.check === 'off' ? !isRelmodFile(file) && !file.includes(`${sep}node_modules${sep}`) : isTracked(file);
}

function isCopied(file: string): boolean {
  return isProjectFile(file) && !file.endsWith('.node') && file !== mainFile();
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

/** Loads private instances of a module and its tracked dependencies, and returns the plain exports. */
export function fresh<T = Live>(path: PathLike, settings?: FreshOptions): T {
  activate();
  const { stubs = {} } = optionsOf('fresh', ['stubs'], settings);
  if (!isRecord(stubs)) throw badArgument('fresh', 'an object of paths and names as `stubs`', stubs);
  const file = moduleAt(entryOf('fresh', path));
  overrideRequires(requirePrivately, { first: true });
  const resolvedStubs = new Map(Object.entries(stubs).map(([key, exports]) => [stubKey(key), exports]));
  // Without a parent, a file that tests `if (!module.parent)` would behave as the main script.
  return new PrivateModuleSet(resolvedStubs).load(file, createDetachedModule(join(dirname(file), '[fresh]'))) as T;
}
