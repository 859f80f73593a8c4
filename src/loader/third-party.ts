/** Runs other programs' resolvers, such as tsx or an alias package, as they would run in a fresh process. */
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Resolution, areOwnConditions, isPath, resolution } from '../resolve/resolution';
import { type Parent, loader, registerHooks } from './node';

interface Answer {
  file: string | undefined;
  /** Our resolution of each request that reached Node's own resolver. A resolver may try several. */
  asked: Resolution[];
  /** The last of `asked`, if Node answered it from `imports` or from the package's own name. That cannot be replaced. */
  fromScope: Resolution | undefined;
}

const stockFinder = /\b_pathCache\[/.test(String(loader._findPath)) ? loader._findPath : undefined;

export const hasStockFinder = (): boolean => loader._findPath === stockFinder;

/**
 * Calls `resolve`, which resolves one `require` of `parent`. A resolver ends by asking Node's own, whose caches go stale.
 * If `fixStale` is set, Node's answers are replaced with ours.
 */
export function runResolver(resolve: () => string | undefined, parent: Parent, dir: string, fixStale: boolean): Answer {
  const { _findPath, _resolveLookupPaths } = loader;
  const asked: Resolution[] = [];
  let pending: { request: string; paths: string[] | null } | undefined;

  // Node calls this first for each request, and then `_findPath` unless the nearest package.json has the answer.
  loader._resolveLookupPaths = function (request, from) {
    const paths = _resolveLookupPaths.call(this, request, from);
    if (from?.filename === parent?.filename) pending = { request, paths };
    return paths;
  };
  loader._findPath = function (...args) {
    const [request, paths, isMain, conditions] = args;
    const isOurs = pending?.request === request && pending.paths === paths;
    const found = isOurs && !isMain && areOwnConditions(conditions) ? resolution(dir, request) : undefined;
    const file = found?.readFresh();
    pending = undefined;
    if (!found || !(isPath(request) || found.searches(paths ?? []))) return _findPath.apply(this, args);
    asked.push(found);
    try {
      const nodeFile = _findPath.apply(this, args) || undefined;
      // A patch on `_findPath` itself may know of files that we do not.
      if (nodeFile === file || (_findPath !== stockFinder && !found.mayDifferInNode)) return nodeFile ?? false;
      found.nodeCacheIsStale = true;
      return (fixStale ? file : nodeFile) ?? false;
    } catch (error) {
      if (file !== undefined) found.nodeCacheIsStale = true;
      if (file === undefined || !fixStale) throw error;
      return file;
    }
  };

  try {
    const file = resolve();
    const request = pending?.request;
    const fromScope = request === undefined || isAbsolute(request) ? undefined : resolution(dir, request);
    if (fromScope) asked.push(fromScope);
    fromScope?.readFresh();
    return { file, asked, fromScope };
  } finally {
    Object.assign(loader, { _findPath, _resolveLookupPaths });
  }
}

/** Saved before relmod wraps it. */
const { _load } = loader;
/** Thrown to stop a `require` before it loads anything. */
const STOP = Symbol('stop');
/** Node looks a request up under its parent's `path` before it resolves it. It never finds one under this path. */
const NO_PATH = '\0';

const probeParent = {
  path: NO_PATH,
  get filename(): never {
    throw STOP;
  },
} as unknown as NodeJS.Module;

let hooksExist = false;

/**
 * Whether there is a resolve hook from `module.registerHooks`, or has ever been one. Node has no API to list them. But to
 * load a built-in module, it only reads the parent's `filename` if it has a hook to pass it to.
 */
export function hasResolveHooks(): boolean {
  try {
    if (!hooksExist && registerHooks) _load('path', probeParent);
  } catch {
    hooksExist = true;
  }
  return hooksExist;
}

/** Starts a `require` with one more hook in front of the others, which takes their result and stops there. */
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
