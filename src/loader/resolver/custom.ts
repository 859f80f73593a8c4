/**
 * Runs third-party resolvers, such as tsx or an alias package, as they would run in a fresh process. They end by asking
 * Node's own resolver, whose caches go stale, so its answers are replaced with ours while they run.
 */
import { isAbsolute } from 'node:path';
import { type Resolution, areOwnConditions, isPath, resolution } from '../../resolve/resolution';
import { type Parent, loader } from '../node';

export interface CustomResult {
  file: string | undefined;
  /** Our resolution of each request that reached Node's own resolver. A resolver may try several. */
  asked: Resolution[];
  /** The last of `asked`, if Node answered it from `imports` or from the package's own name. That cannot be replaced. */
  answeredFromScope: Resolution | undefined;
}

/** Calls `resolve`, which resolves one `require` of `parent`. Node's answers are only replaced if `fixStale` is set. */
export function runResolver(
  resolve: () => string | undefined,
  parent: Parent,
  dir: string,
  fixStale: boolean,
): CustomResult {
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
    const answeredFromScope = request === undefined || isAbsolute(request) ? undefined : resolution(dir, request);
    if (answeredFromScope) asked.push(answeredFromScope);
    answeredFromScope?.readFresh();
    return { file, asked, answeredFromScope };
  } finally {
    Object.assign(loader, { _findPath, _resolveLookupPaths });
  }
}

const stockFinder = /\b_pathCache\[/.test(String(loader._findPath)) ? loader._findPath : undefined;

export function hasStockFinder(): boolean {
  return loader._findPath === stockFinder;
}
