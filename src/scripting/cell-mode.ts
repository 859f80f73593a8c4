/** Cell mode: a relative `require` returns a live handle instead of plain exports. */
import Module from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';
import { isContext } from 'node:vm';
import { badArgument } from '../common/errors';
import { isRecord } from '../common/json';
import { callingFile } from '../files/call-stack';
import { isTracked } from '../files/tracked';
import { moduleHandle } from '../handles/module';
import { entryAt, handleOn } from '../handles/namespace';
import { type OwnFolder, callingDirectory } from '../handles/targets';
import { cached } from '../loader/cache';
import { createDetachedModule, requireOf, requiredFile } from '../loader/detached-module';
import { mainModule } from '../loader/node';
import { activate, dependOnInput, liveModule } from '../reload';
import { isPath, resolution } from '../resolve/resolution';
import { define } from './globals';
import { dottedForms } from './imp';

type Load = (specifier: string) => unknown;
/** The properties of a global object that can reveal which folder its code runs in. */
interface Global {
  require?: unknown;
  module?: Partial<NodeJS.Module>;
  __filename?: unknown;
  __dirname?: unknown;
}

/** The `require` functions that are in cell mode, so that a second `install` does not wrap one again. */
const installed = new WeakSet<object>();

/**
 * Cell mode: relative `require`s in `scope` return handles. The scope is a `module`, the REPL's global or a `vm`
 * context. Returns the namespace of its folder.
 */
export function install<T = OwnFolder>(scope: object = globalThis): T {
  activate();
  if (scope instanceof Module) installInModule(scope);
  else installInGlobal(scope);
  // A calling file has its own `require`, which needs cell mode as well as the global one.
  const file = scope === globalThis ? callingFile() : undefined;
  const caller = file === undefined ? undefined : cached(file);
  if (caller) installInModule(caller);
  const dir = folderOf(scope instanceof Module ? { module: scope } : scope);
  return handleOn(entryAt(() => dir, './')) as T;
}

/** `install(module)` if that is the main script, else `undefined`. */
export function ifMain<T = OwnFolder>(module: NodeJS.Module): T | undefined {
  if (!(module instanceof Module)) throw badArgument('ifMain', "the calling file's `module`", module);
  return module === mainModule() ? install<T>(module) : undefined;
}

function installInModule(entry: NodeJS.Module): void {
  const base = (): string => folderOf({ module: entry });
  if (!installed.has(entry.require)) define(entry, 'require', cellRequire(base, entry.require.bind(entry)));
}

/** Puts the main global object, or that of a `vm` context, in cell mode. */
export function installInGlobal(scope: unknown): void {
  // Inside a context, `globalThis` is not the object that was passed to `vm`, so `isContext` alone is not enough.
  if (!isRecord(scope) || !(scope.globalThis === scope || isContext(scope))) {
    throw badArgument('install', 'a `module`, `globalThis` or a `vm` context', scope);
  }
  const global: Global = scope;
  const base = (): string => folderOf(global);
  const plain = typeof global.require === 'function' ? (global.require as Load) : requireOf(moduleIn(base()));
  // `Object.assign` copies `require.resolve`, `require.cache` and the rest.
  if (!installed.has(plain)) define(scope, 'require', Object.assign(cellRequire(base, plain), plain));

  // Every file shares the main global, so its `fimport` and `ffrom` resolve paths from the calling file.
  const forms = dottedForms(scope, Object.is(scope, globalThis) ? callingDirectory : base);
  for (const [name, form] of Object.entries(forms)) define(scope, name, form);
  if (global.module?.id === '<repl>') (require('./repl/adapt') as typeof import('./repl/adapt')).adaptRepl();
}

/** The folder that relative paths start from. The REPL has no file, so it uses the current working directory. */
function folderOf({ __dirname, __filename, module }: Global): string {
  const isKnown = (path: unknown): path is string => typeof path === 'string' && isAbsolute(path);
  if (isKnown(__dirname)) return __dirname;
  const file = [__filename, module?.filename].find(isKnown);
  return file === undefined ? process.cwd() : dirname(file);
}

/** A module with no file, whose `require` resolves from `dir`. */
function moduleIn(dir: string): NodeJS.Module {
  return createDetachedModule(join(dir, '[cell]'));
}

/** The file that `require(specifier)` loads in `dir`, if that is a tracked one. */
function trackedFile(dir: string, specifier: unknown): string | undefined {
  const file = typeof specifier === 'string' ? requiredFile(specifier, moduleIn(dir)) : undefined;
  return file !== undefined && isTracked(file) ? file : undefined;
}

/** Calls `plain`, a `require` of code in `dir`, after reloading the module if it is stale. */
export function requireLatest(dir: string, plain: Load, specifier: string): unknown {
  const file = trackedFile(dir, specifier);
  if (file !== undefined) liveModule(file).exports();
  return plain(specifier);
}

/** Wraps `plain` to return a handle for a relative path, and the latest plain exports for anything else. */
function cellRequire(base: () => string, plain: Load): Load {
  const load: Load = (specifier) => {
    const dir = base();
    const isRelative = typeof specifier === 'string' && isPath(specifier) && !isAbsolute(specifier);
    const file = isRelative ? trackedFile(dir, specifier) : undefined;
    if (file === undefined) return requireLatest(dir, plain, specifier);
    dependOnInput(resolution(dir, specifier));
    return moduleHandle(file);
  };
  installed.add(load);
  return load;
}
