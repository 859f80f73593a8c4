/** Decides which file a `require` loads, given relmod's resolver, Node's caches and any third-party resolver. */
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, resolve } from 'node:path';
import { notFound } from '../common/errors';
import { memoize } from '../common/memoize';
import { isTracked } from '../files/tracked';
import { type Resolution, areOwnConditions, isPath, knownResolution, resolution } from '../resolve/resolution';
import { type Parent, type ResolveFilename, loader } from './node';
import { hasResolveHooks, hasStockFinder, resolveWithHooks, runResolver } from './third-party';

export interface Location {
  specifier: string;
  /** The resolution of `specifier`, and then what a third-party resolver looked up, such as the path behind an alias. */
  resolutions: Resolution[];
  /** The file that will load, or `undefined` if there is none. */
  file: string | undefined;
  /** True if Node's caches would give a different result from a fresh process. */
  nodeIsStale: boolean;
}

interface Resolver {
  resolve(): string | undefined;
  /** True if no third party has patched it. */
  isStock: boolean;
}

/** For each folder, the specifiers that are known to resolve to untracked packages. */
export const packagesFrom = memoize(() => new Set<string>());

/** The `require` that was located last, which Node is about to resolve again. */
export const located: { request: string; parentFile?: string; file?: string } = { request: '' };

/** Node's own function, or our hook if it sits directly on that. */
let stockResolver = /\btrySelf\(/.test(String(loader._resolveFilename)) ? loader._resolveFilename : undefined;
/** True while relmod itself is asking, when our hook on `_resolveFilename` must not answer. */
let isAsking = false;

const folderOf = (parent: Parent): string => (parent?.filename ? dirname(parent.filename) : process.cwd());

/**
 * Resolves a `require`. Returns `undefined` for a built-in or an untracked package. Node's stale results are replaced
 * only if `fixStale` is set, because a program that has no handles must behave as it does without relmod.
 */
export function locate(specifier: string, parent: Parent, isMain: boolean, fixStale: boolean): Location | undefined {
  const dir = folderOf(parent);
  if (packagesFrom(dir).has(specifier) || isBuiltin(specifier) || specifier.startsWith('node:')) return undefined;
  const isUserCode = isTracked(parent?.filename ?? '');
  const usesHooks = isUserCode && ask(hasResolveHooks);
  const isStock = !usesHooks && loader._resolveFilename === stockResolver && hasStockFinder();
  const usual = isStock && isUserCode && isPath(specifier) && locatePath(resolution(dir, specifier), fixStale);
  if (usual) return usual;

  const resolve = (): string | undefined =>
    usesHooks && parent ? resolveWithHooks(specifier, parent) : loader._resolveFilename(specifier, parent, isMain);
  const location = locateWith({ resolve, isStock }, specifier, parent, fixStale);
  if (!location) packagesFrom(dir).add(specifier);
  return location;
}

/** The usual case: a path to a file that exists, and no third-party resolver. Node need not be asked. */
function locatePath(found: Resolution, fixStale: boolean): Location | undefined {
  const { specifier, path: dir } = found;
  const file = found.readFresh();
  if (file === undefined) return undefined;
  // Storing our answer saves Node the search.
  const nodeFile = (loader._pathCache[`${specifier}\0${specifier.startsWith('.') ? dir : ''}`] ??= file);
  found.nodeCacheIsStale ||= nodeFile !== file;
  return { specifier, resolutions: [found], file: fixStale ? file : nodeFile, nodeIsStale: found.nodeCacheIsStale };
}

/** Resolves `specifier` as `resolver` would in a fresh process. Returns `undefined` for an untracked package. */
function locateWith(resolver: Resolver, specifier: string, parent: Parent, fixStale: boolean): Location | undefined {
  const dir = folderOf(parent);
  const isUserCode = isTracked(parent?.filename ?? '');
  // The target of a path or of an `#import` in the user's code may change, even if it is in a package now.
  const isLocal = isPath(specifier)
    ? isUserCode || isTracked(resolve(dir, specifier))
    : specifier.startsWith('#') && isUserCode;
  const earlyFile = isLocal ? undefined : ask(resolver.resolve);
  if (earlyFile !== undefined && !isTracked(earlyFile) && !knownResolution(dir, specifier)?.value) return undefined;

  const found = resolution(dir, specifier);
  found.readFresh();
  const { asked, fromScope, file: answer } = runResolver(() => ask(resolver.resolve), parent, dir, fixStale);
  let file = answer;
  // Node caches the package.json that it answered from. But a third party may also have changed Node's answer.
  if (fromScope && fromScope.value !== answer && (answer === undefined || isAbsolute(answer))) {
    fromScope.nodeCacheIsStale ||= resolver.isStock || fromScope.mayDifferInNode;
    if (fromScope.nodeCacheIsStale && fixStale) file = fromScope.value;
  }
  return { specifier, resolutions: [found, ...asked], file, nodeIsStale: asked.some((each) => each.nodeCacheIsStale) };
}

/** Calls `question` with our hook on `_resolveFilename` turned off. */
function ask<Result>(question: () => Result): Result | undefined {
  const before = isAsking;
  isAsking = true;
  try {
    return question();
  } catch {
    return undefined; // The real call will throw the same error.
  } finally {
    isAsking = before;
  }
}

/** The file of a location. Throws as a fresh process would if there is none, but Node's caches still find one. */
export function freshFile({ specifier, resolutions, file, nodeIsStale }: Location, parent: Parent): string | undefined {
  if (file !== undefined || !nodeIsStale) return file;
  const requireStack = parent?.filename ? [parent.filename] : [];
  const stackText = requireStack.map((each) => `\nRequire stack:\n- ${each}`).join('');
  const error = Object.assign(notFound(`Cannot find module '${specifier}'${stackText}`), { requireStack });
  throw resolutions[0]?.problem ?? error;
}

/**
 * Hooks `Module._resolveFilename`, which `require.resolve` calls directly, so that it gives a tracked file a fresh
 * process's answer. `onResolve` hears of each such call.
 */
export function hookResolveFilename(onResolve: (location: Location, parent: NodeJS.Module) => void): void {
  const original = loader._resolveFilename;
  const wasStock = original === stockResolver;
  const hook: ResolveFilename = function (this: unknown, ...args) {
    const [specifier, parent, , options] = args;
    const resolve = (): string => original.apply(this, args);
    if (isAsking || !parent || options?.paths || !areOwnConditions(options?.conditions)) return resolve();
    const isStock = wasStock && hasStockFinder();
    if (specifier === located.request && parent.filename === located.parentFile) {
      located.request = '';
      return (isStock && loader._resolveFilename === hook && !ask(hasResolveHooks) && located.file) || resolve();
    }
    if (typeof specifier !== 'string' || isBuiltin(specifier) || !isTracked(String(parent.filename))) return resolve();
    const isPackage = packagesFrom(folderOf(parent)).has(specifier);
    const location = isPackage ? undefined : locateWith({ resolve, isStock }, specifier, parent, true);
    if (!location) return resolve();
    onResolve(location, parent);
    return freshFile(location, parent) ?? resolve();
  };
  loader._resolveFilename = hook;
  if (wasStock) stockResolver = hook;
}
