/**
 * Decides which file a `require` loads. Node cannot simply be asked, because its caches go stale when files come and go,
 * and our own resolver does not know what a third party, such as tsx, has changed. So there are three cases:
 *
 * - An installed package is left to Node.
 * - A path in the user's code is left to our resolver, unless there is a third party.
 * - Anything else goes to the resolver that is installed, and each answer that Node gives it is compared with ours.
 */
import { isBuiltin } from 'node:module';
import { resolve } from 'node:path';
import { notFound } from '../common/errors';
import { memoize } from '../common/memoize';
import { isTracked } from '../files/tracked';
import { type Resolution, isPath, knownResolution, resolution } from '../resolve/resolution';
import { type Parent, folderOf, loader } from './node';
import { type Resolver, askResolver, resolveAndCompare } from './run-resolver';
import { hasResolveHooks, isNodeResolver, resolveWithHooks } from './third-party';

export interface Location {
  specifier: string;
  /** The resolution of `specifier`, and then what a third-party resolver looked up, such as the path behind an alias. */
  resolutions: Resolution[];
  /** The file that will load, or `undefined` if there is none. */
  file: string | undefined;
  /** True if Node's caches would give a different result from a fresh process. */
  nodeIsStale: boolean;
}

/** For each folder, the specifiers that are known to resolve to untracked packages. */
export const packagesFrom = memoize(() => new Set<string>());

/**
 * Resolves a `require`. Returns `undefined` for a built-in or an untracked package. Node's stale results are replaced
 * only if `fixStale` is set, because a program that has no handles must behave as it does without relmod.
 */
export function locate(specifier: string, parent: Parent, isMain: boolean, fixStale: boolean): Location | undefined {
  const dir = folderOf(parent);
  if (packagesFrom(dir).has(specifier) || isBuiltin(specifier) || specifier.startsWith('node:')) return undefined;
  const isUserCode = isTracked(parent?.filename ?? '');
  const usesHooks = isUserCode && hasResolveHooks();
  const isNodeAlone = !usesHooks && isNodeResolver(loader._resolveFilename);
  if (isNodeAlone && isUserCode && isPath(specifier)) {
    const location = locatePath(dir, specifier, fixStale);
    if (location) return location;
  }

  const resolve = (): string | undefined =>
    usesHooks && parent ? resolveWithHooks(specifier, parent) : loader._resolveFilename(specifier, parent, isMain);
  const location = locateWith({ resolve, isNodeAlone }, specifier, parent, fixStale);
  if (!location) packagesFrom(dir).add(specifier);
  return location;
}

/** The quick way, for the usual `require('./x')`. Returns `undefined` if there is no such file. */
function locatePath(dir: string, specifier: string, fixStale: boolean): Location | undefined {
  const ours = resolution(dir, specifier);
  const file = ours.readFresh();
  if (file === undefined) return undefined;
  // Node would answer from this cache. If it has no answer there yet, storing ours saves it the search.
  const cacheKey = `${specifier}\0${specifier.startsWith('.') ? dir : ''}`;
  const nodeFile = (loader._pathCache[cacheKey] ??= file);
  if (nodeFile !== file) ours.nodeCacheIsStale = true;
  return { specifier, resolutions: [ours], file: fixStale ? file : nodeFile, nodeIsStale: ours.nodeCacheIsStale };
}

/** Resolves `specifier` as `resolver` would in a fresh process. Returns `undefined` for an untracked package. */
export function locateWith(
  resolver: Resolver,
  specifier: string,
  parent: Parent,
  fixStale: boolean,
): Location | undefined {
  if (isUntrackedPackage(resolver, specifier, parent)) return undefined;
  const ours = resolution(folderOf(parent), specifier);
  ours.readFresh();
  const { file, compared } = resolveAndCompare(resolver, parent, fixStale);
  const nodeIsStale = compared.some((each) => each.nodeCacheIsStale);
  return { specifier, resolutions: [ours, ...compared], file, nodeIsStale };
}

function isUntrackedPackage(resolver: Resolver, specifier: string, parent: Parent): boolean {
  const dir = folderOf(parent);
  const isUserCode = isTracked(parent?.filename ?? '');
  // The target of a path or of an `#import` in the user's code may change, even if it is in a package now.
  if (isPath(specifier) && (isUserCode || isTracked(resolve(dir, specifier)))) return false;
  if (specifier.startsWith('#') && isUserCode) return false;
  const file = askResolver(resolver);
  // A name that we have resolved before, such as a linked package's, is followed even if it leads to a package now.
  return file !== undefined && !isTracked(file) && !knownResolution(dir, specifier)?.value;
}

/** The file of a location. Throws as a fresh process would if there is none, but Node's caches still find one. */
export function freshFile({ specifier, resolutions, file, nodeIsStale }: Location, parent: Parent): string | undefined {
  if (file !== undefined || !nodeIsStale) return file;
  const requireStack = parent?.filename ? [parent.filename] : [];
  const stackText = requireStack.map((each) => `\nRequire stack:\n- ${each}`).join('');
  const error = Object.assign(notFound(`Cannot find module '${specifier}'${stackText}`), { requireStack });
  throw resolutions[0]?.problem ?? error;
}
