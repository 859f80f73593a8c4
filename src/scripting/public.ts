/** The public scripting API. Implementations load at first use, to keep `require('relmod')` fast. */
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { PathLike } from '../common/paths';
import { callingFile } from '../files/call-stack';
import type { Namespace } from '../handles/namespace';
import type { OwnFolder, Target } from '../handles/targets';
import { mainModule } from '../loader/node';

// Loaded eagerly, because calling `fresh` must not add anything to `require.cache`.
export { fresh } from './fresh';
export type { FreshOptions } from './fresh';
export type { KnownSites } from './site/proxy';
export { site } from './site/proxy';

/** The names to bind: `'add, sub as minus'`, `'add:plus'` or `'*'`, or an array of those. */
export type Names = string | readonly string[];

const imports = (): typeof import('./imp/imp') => require('./imp/imp');
const dotted = (): typeof import('./imp/dotted') => require('./imp/dotted');
const aliases = (): typeof import('./toplevel') => require('./toplevel');
const cellMode = (): typeof import('./repl/cell-mode') => require('./repl/cell-mode');

/** Binds a module, or the exports named, on `scope` (default `globalThis`), and returns them as an object. */
export function imp<T = Namespace>(source: Target, names?: Names, scope?: object): T {
  return imports().imp(source, names, scope) as T;
}

/** Like `imp`, for the path stored under a site name. */
imp.site = function site<T = Namespace>(name: string, names?: Names, scope?: object): T {
  return imports().impSite(name, names, scope) as T;
};

/** Binds an installed package as a live handle, and tracks the package's own files. */
imp.develop = function develop<T = Namespace>(name: string, scope?: object): T {
  return imports().impDevelop(name, scope) as T;
};

/**
 * The older spelling of `imp(path)`. It also takes a dotted path, such as `'.myfunc.add'`.
 * @deprecated Use `imp`.
 */
export function fimport<T = Namespace>(path: Target, options?: { as?: string; scope?: object }): T {
  return dotted().fimport(path, options) as T;
}

/**
 * The older spelling of `imp(path, names)`. It also takes a dotted path, such as `'..util'`.
 * @deprecated Use `imp`.
 */
export function ffrom<T = Namespace>(path: Target, names: Names, options?: { scope?: object }): T {
  return dotted().ffrom(path, names, options) as T;
}

/**
 * Cell mode: relative `require`s in `scope` return handles. The scope is a `module`, the REPL's global or a `vm`
 * context. Returns the namespace of its folder.
 */
export function install<T = OwnFolder>(scope: object = globalThis): T {
  return cellMode().install(scope) as T;
}

/** `install(module)` if that is the main script, else `undefined`. */
export function ifMain<T = OwnFolder>(module: NodeJS.Module): T | undefined {
  cellMode().assertModule('ifMain', module);
  return module === mainModule() ? install<T>(module) : undefined;
}

/**
 * Makes `require(name)` and `require(name + '/sub')` return handles on `target`. Call it again to change the target.
 */
export function toplevel(name: string, target: Target): void {
  aliases().toplevel(name, target);
}

/** Like `toplevel`, with the path stored under the site name `name` as the target. */
toplevel.site = function site(name: string): void {
  aliases().toplevelSite(name);
};

/**
 * Reads and runs a file with `scope`'s properties as variables. Its top-level declarations are set on `scope`. If the
 * file has top-level `await`, the result is a promise of the scope, so await the call.
 */
export function execfile<Scope extends object = typeof globalThis>(path: PathLike, scope?: Scope): Scope & Namespace {
  return (require('./execfile') as typeof import('./execfile')).execfile(path, scope) as Scope & Namespace;
}

/** `await`, `JSON.stringify` and compiled imports read these keys from any object. They are not package names. */
const PROBES = ['then', 'toJSON', '__esModule'];

/** Reading `auto.fs` or `auto['lodash/fp']` requires that module, resolved from the calling file. */
export const auto: Namespace = new Proxy<Namespace>(
  {},
  {
    get(target, key): unknown {
      if (typeof key === 'symbol' || PROBES.includes(key) || key in Object.prototype) return Reflect.get(target, key);
      return createRequire(callingFile() ?? join(process.cwd(), '[auto]'))(key);
    },
  },
);
