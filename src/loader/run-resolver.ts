/**
 * Runs the resolver that is installed, as it would run in a fresh process. A third party's resolver ends by asking Node's
 * own, perhaps with another request: `@/x` becomes `/app/x`. Each such answer of Node's is compared with ours.
 */
import { isAbsolute } from 'node:path';
import { type Resolution, areOwnConditions, isPath, resolution } from '../resolve/resolution';
import { type Parent, folderOf, loader } from './node';
import { isNodeFindPath } from './third-party';

export interface Resolver {
  /** Resolves one specifier for one module. */
  resolve(): string | undefined;
  /** True if no third party takes part. */
  isNodeAlone: boolean;
}

interface Answer {
  file: string | undefined;
  /** Our resolution of each request that reached Node's own resolver. A third party may try several. */
  compared: Resolution[];
}

/** True during `askResolver`. relmod's own hook on `_resolveFilename` must then pass the call on. */
export let isAskingResolver = false;

/** The resolver's answer, or `undefined` if it throws. The real `require` will throw the same error. */
export function askResolver(resolver: Resolver): string | undefined {
  const before = isAskingResolver;
  isAskingResolver = true;
  try {
    return resolver.resolve();
  } catch {
    return undefined;
  } finally {
    isAskingResolver = before;
  }
}

/**
 * Asks `resolver`, and sets `nodeCacheIsStale` on each resolution that Node gets wrong. With `fixStale`, Node's answer is
 * also replaced with ours.
 *
 * For each request, Node calls `_resolveLookupPaths`. It then answers from the nearest package.json if it can (for an
 * `#import`, or the package's own name), and otherwise calls `_findPath`. Both functions are wrapped meanwhile.
 */
export function resolveAndCompare(resolver: Resolver, parent: Parent, fixStale: boolean): Answer {
  const { _findPath, _resolveLookupPaths } = loader;
  const compared: Resolution[] = [];
  /** The request that Node is working on for `parent`, until it reaches `_findPath`. */
  let pending: { request: string; paths: string[] | null } | undefined;

  loader._resolveLookupPaths = function (request, from) {
    const paths = _resolveLookupPaths.call(this, request, from);
    if (from?.filename === parent?.filename) pending = { request, paths };
    return paths;
  };

  loader._findPath = function (...args) {
    const [request, paths, isMain, conditions] = args;
    const isForParent = pending?.request === request && pending.paths === paths;
    pending = undefined;
    // Our resolver knows only the usual conditions, and the usual folders for packages.
    if (!isForParent || isMain || !areOwnConditions(conditions)) return _findPath.apply(this, args);
    const ours = resolution(folderOf(parent), request);
    if (!isPath(request) && !ours.searches(paths ?? [])) return _findPath.apply(this, args);

    compared.push(ours);
    const ourFile = ours.readFresh();
    try {
      const nodeFile = _findPath.apply(this, args) || undefined;
      // A patch on `_findPath` itself may know of files that we do not.
      const isStale = nodeFile !== ourFile && (isNodeFindPath(_findPath) || ours.mayDifferInNode);
      if (isStale) ours.nodeCacheIsStale = true;
      return (isStale && fixStale ? ourFile : nodeFile) ?? false;
    } catch (error) {
      if (ourFile !== undefined) ours.nodeCacheIsStale = true;
      if (ourFile === undefined || !fixStale) throw error;
      return ourFile;
    }
  };

  const file = askResolver(resolver);
  Object.assign(loader, { _findPath, _resolveLookupPaths });
  if (!pending || isAbsolute(pending.request)) return { file, compared };

  // The last request never reached `_findPath`, so Node answered it from a package.json, which it reads only once.
  const ours = resolution(folderOf(parent), pending.request);
  compared.push(ours);
  const ourFile = ours.readFresh();
  if (file === ourFile || (file !== undefined && !isAbsolute(file))) return { file, compared };
  // With a third party, the difference may be its doing.
  if (resolver.isNodeAlone || ours.mayDifferInNode) ours.nodeCacheIsStale = true;
  return { file: ours.nodeCacheIsStale && fixStale ? ourFile : file, compared };
}
