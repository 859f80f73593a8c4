/** Private copies of a module and of all that it requires, outside the cache and the graph. */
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

type Answer = { exports: unknown } | undefined;

const worlds = new WeakMap<NodeJS.Module, PrivateModuleSet>();
/** The world whose module is running its top-level code. */
let running: PrivateModuleSet | undefined;

/** The copies made by one call. */
class PrivateModuleSet {
  private readonly modules = new Map<string, NodeJS.Module>();
  /** By file, or by name for a package or a built-in. */
  private readonly stubs: ReadonlyMap<string, unknown>;

  constructor(stubs: ReadonlyMap<string, unknown>) {
    this.stubs = stubs;
  }

  answer(specifier: string, parent: NodeJS.Module): Answer {
    return (isPath(specifier) ? undefined : this.stub(stubName(specifier))) ?? this.answerByFile(specifier, parent);
  }

  answerByFile(specifier: string, parent: NodeJS.Module): Answer {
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
    // A parent given to the constructor would list the copy among its children, and keep it for good.
    const entry = Object.assign(new Module(file), { parent });
    this.modules.set(file, entry);
    worlds.set(entry, this);
    const outer = running;
    running = worlds.get(entry);
    try {
      runAs(entry, file);
    } finally {
      running = outer;
      if (!entry.loaded) this.modules.delete(file);
    }
    return entry.exports;
  }

  private stub(key: string): Answer {
    return this.stubs.has(key) ? { exports: this.stubs.get(key) } : undefined;
  }
}

const requirePrivately: RequireOverride = (specifier, parent) => {
  if (!parent) return undefined;
  const world = worlds.get(parent);
  if (world || !running) return world?.answer(specifier, parent);
  if (isLoaderPackage(parent)) return running.answerByFile(specifier, parent);
  // The module behind a `createRequire` is in no cache.
  return cached(parent.filename) === parent ? undefined : running.answer(specifier, parent);
};

/** A package such as `require-all`, called by a copy. One that is still loading requires for itself, and for good. */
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

/** A path that leads nowhere throws: a mistyped stub would let the real module run. */
function stubKey(key: string): string {
  const text = pathText('fresh', key);
  return isPath(text) ? moduleAt(entryAt(callingDirectory, text)) : stubName(key);
}

/** For a folder, the file that `require` would take: its main or its index. */
function moduleAt(entry: Entry): string {
  return (entry.kind === 'folder' && resolution(entry.path, './').readFresh()) || fileOf('fresh', entry);
}

/** Private new instances of a module and its tracked dependencies, as plain exports. */
export function fresh<T = Live>(path: PathLike, settings?: FreshOptions): T {
  activate();
  const { stubs = {} } = optionsOf('fresh', ['stubs'], settings);
  if (!isRecord(stubs)) throw badArgument('fresh', 'an object of paths and names as `stubs`', stubs);
  const file = moduleAt(entryOf('fresh', path));
  overrideRequires(requirePrivately, { first: true });
  const world = new PrivateModuleSet(new Map(Object.entries(stubs).map(([key, exports]) => [stubKey(key), exports])));
  // With no parent, a file guarded by `if (!module.parent)` would take itself for the main script.
  return world.load(file, createDetachedModule(join(dirname(file), '[fresh]'))) as T;
}
