/**
 * Tells whether another program, such as tsx or an alias package, takes part in resolving a `require`. It may have patched
 * `Module._resolveFilename` or `Module._findPath`, or it may have called `module.registerHooks`.
 */
import { fileURLToPath } from 'node:url';
import { type Parent, type ResolveFilename, loader, registerHooks } from './node';

// Saved before relmod wraps them. Another program may have come first, so Node's own are recognized by their source.
const { _load, _findPath, _resolveFilename } = loader;
const nodeFindPath = /\b_pathCache\[/.test(String(_findPath)) ? _findPath : undefined;

/** Node's own `_resolveFilename`, and relmod's hook if that sits directly on it. */
export const nodeResolvers = new Set(/\btrySelf\(/.test(String(_resolveFilename)) ? [_resolveFilename] : []);

export const isNodeFindPath = (findPath: unknown): boolean => findPath === nodeFindPath;

/** Whether a call to `resolveFilename` runs no patch of another program's. */
export function isNodeResolver(resolveFilename: ResolveFilename): boolean {
  return nodeResolvers.has(resolveFilename) && isNodeFindPath(loader._findPath);
}

/** Thrown to stop a `require` before it loads anything. */
const STOP = Symbol('stop');
/** Node caches resolutions by the parent's `path`. With this one it finds none, and has to resolve the request. */
const NO_PATH = '\0';

const parentThatThrows = {
  path: NO_PATH,
  get filename(): never {
    throw STOP;
  },
} as unknown as NodeJS.Module;

let hooksExist = false;

/**
 * Whether there is a resolve hook from `module.registerHooks`, or has ever been one. Node has no API to list them. But
 * when it loads a built-in module, it reads the parent's `filename` only if it has a hook to pass that to.
 */
export function hasResolveHooks(): boolean {
  try {
    if (!hooksExist && registerHooks) _load('path', parentThatThrows);
  } catch {
    hooksExist = true;
  }
  return hooksExist;
}

/** The file that the resolve hooks choose. Starts a `require` with one more hook, which takes their result and stops it. */
export function resolveWithHooks(specifier: string, parent: NonNullable<Parent>): string | undefined {
  let url: string | undefined;
  let started = false;
  const hook = registerHooks?.({
    resolve(request, context, next) {
      if (started) return next(request, context); // One of the hooks is loading a module of its own.
      started = true;
      url = next(request, context).url;
      throw STOP;
    },
  });
  try {
    _load.call(loader, specifier, Object.create(parent, { path: { value: NO_PATH } }) as NodeJS.Module);
  } catch {
    // Either our own stop, or an error that the real `require` will throw again.
  } finally {
    hook?.deregister();
  }
  return url?.startsWith('file:') ? fileURLToPath(url) : url;
}
