/** Cell mode: relative `require`s give handles. */
import Module from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';
import { isContext } from 'node:vm';
import { badArgument } from '../../common/errors';
import { isRecord } from '../../common/json';
import { callingFile } from '../../files/call-stack';
import { isTracked } from '../../files/tracked';
import { moduleHandle } from '../../handles/module';
import { entryAt, handleOn } from '../../handles/namespace';
import { callingDirectory } from '../../handles/targets';
import { cached } from '../../loader/cache';
import { createDetachedModule, requireOf, requiredFile } from '../../loader/detached-module';
import { activate, dependOnInput } from '../../reload';
import { isPath, resolution } from '../../resolve/resolution';
import { define } from '../bind';
import { type Place, ffrom, fimport } from '../imp/dotted';

type Load = (specifier: string) => unknown;
/** What a global object may have, by which to tell where its code is. */
interface Global {
  require?: unknown;
  module?: Partial<NodeJS.Module>;
  __filename?: unknown;
  __dirname?: unknown;
}

const installed = new WeakSet<object>();

export function install(scope: unknown): unknown {
  activate();
  const base = scope instanceof Module ? enterModule(scope) : enterGlobal(scope);
  // A file's `require` is not the global one, and left alone would go on giving old code.
  const file = scope === globalThis ? callingFile() : undefined;
  const caller = file === undefined ? undefined : cached(file);
  if (caller) enterModule(caller);
  return handleOn(entryAt(base, './'));
}

export function assertModule(call: string, entry: unknown): void {
  if (!(entry instanceof Module)) throw badArgument(call, "the calling file's `module`", entry);
}

function enterModule(entry: NodeJS.Module): () => string {
  const base = (): string => folderOf({ module: entry });
  if (!installed.has(entry.require)) define(entry, 'require', cellRequire(base, entry.require.bind(entry)));
  return base;
}

/** Puts the REPL's global, or a `vm` context, in cell mode. Returns what gives its folder. */
export function enterGlobal(scope: unknown): () => string {
  // Code inside a context sees it as `globalThis`, which is another object than the one that `vm` knows.
  if (!isRecord(scope) || !(scope.globalThis === scope || isContext(scope))) {
    throw badArgument('install', 'a `module`, `globalThis` or a `vm` context', scope);
  }
  const global: Global = scope;
  const base = (): string => folderOf(global);
  const plain = typeof global.require === 'function' ? (global.require as Load) : requireOf(cellIn(base()));
  if (!installed.has(plain)) define(scope, 'require', Object.assign(cellRequire(base, plain), plain));

  // Any file can reach the process's own global, so there a path starts from the caller.
  const place: Place = { scope, base: Object.is(scope, globalThis) ? callingDirectory : base };
  define(scope, 'fimport', (path: unknown, options: unknown) => fimport(path, options, place));
  define(scope, 'ffrom', (path: unknown, names: unknown, options: unknown) => ffrom(path, names, options, place));
  if (global.module?.id === '<repl>') (require('./handles') as typeof import('./handles')).adaptStockRepl();
  return base;
}

/** The REPL has no file, and follows `process.chdir`. */
function folderOf({ __dirname, __filename, module }: Global): string {
  const isKnown = (path: unknown): path is string => typeof path === 'string' && isAbsolute(path);
  const file = [__filename, module?.filename].find(isKnown);
  return isKnown(__dirname) ? __dirname : file === undefined ? process.cwd() : dirname(file);
}

function cellIn(dir: string): NodeJS.Module {
  return createDetachedModule(join(dir, '[cell]'));
}

function cellRequire(base: () => string, plain: Load): Load {
  const load: Load = (specifier) => {
    if (typeof specifier !== 'string' || !isPath(specifier) || isAbsolute(specifier)) return plain(specifier);
    const dir = base();
    const file = requiredFile(specifier, cellIn(dir));
    if (file === undefined || !isTracked(file)) return plain(specifier);
    dependOnInput(resolution(dir, specifier));
    return moduleHandle(file);
  };
  installed.add(load);
  return load;
}
