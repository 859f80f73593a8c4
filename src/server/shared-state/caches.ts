/**
 * A cache holds results that the old code computed, and so could hide an edit. Nothing in the data tells a cache from a
 * store that should be kept, and many caches hide their data, so they are recognised by name.
 */
import { relative } from 'node:path';
import { isProxy } from 'node:util/types';
import { projectRoot } from '../../common/options';
import { isObject } from '../../handles/registry';
import { isScript } from '../../parse/hints';
import { withoutCommentLines } from '../../parse/text';
import type { Instance } from '../../reload';
import { sourceOf } from '../verify/module-runs';
import { hasOpenConnection } from '../verify/resources';
import { hasLaterData, keptModules } from './later-data';
import { dataOf } from './shared-objects';
import { isClassInstance, isEmptyContainer, propertiesOf } from './snapshot';

/** `pageCache` and `memo` match, but `cacheKey` and `memos` do not. */
const CACHE_NAME = /(caches?|caching|memo|memoized?)$/i;
/** A variable or a field that is given a new object, or the result of a call. */
const HOLDER =
  /(?<![\w$])([\w$]*(?:caches?|memo|memoized))\s*(?:\?\?|\|\|)?=\s*(?:new\b|[{[]|(?!require\b|await\b)[\w$.]+\()/gi;
const CREATES_CACHE =
  /\b(?:new (?:\(require\([^)]*\))?[\w$.]*(?:Cache|LRU)\b|class [\w$]*Cache\b|createCache\(|memoize\w*\()/;

let packageCache: string | undefined;

export function isCacheName(name: string): boolean {
  return CACHE_NAME.test(name);
}

/** The unchanged modules that hold a cache which may not be empty. They have to run again. */
export function findCaches(): Instance[] {
  return keptModules().filter((instance) => {
    if (instance.usesLifecycle || !isScript(instance.file) || !mayHoldCache(instance)) return false;
    // A client's data is in the server that it talks to, and outlives a restart too.
    return hasLaterData(instance) || !hasOpenConnection(instance);
  });
}

function mayHoldCache(instance: Instance): boolean {
  if (
    relative(projectRoot, instance.file)
      .split(/[\\/.]/)
      .some(isCacheName)
  )
    return true;
  if (!/cache|memo|LRU/i.test(sourceOf(instance))) return false;
  const source = withoutCommentLines(sourceOf(instance));
  const values = new Map(dataOf(instance).flatMap(propertiesOf));
  const holders = Array.from(source.matchAll(HOLDER), ([, name = '']) => name);
  return CREATES_CACHE.test(source) || holders.some((name) => !isEmptyContainer(values.get(name)));
}

/** Call when one of the app's modules requires a package. */
export function recordPackageUse(name: string, exports: unknown): void {
  if (isCacheName(name) && isObject(exports) && !isProxy(exports) && isClassInstance(exports)) packageCache ??= name;
}

/** A package that the app uses, and whose exports are one cache for the whole process. Only a restart empties it. */
export function findPackageCache(): string | undefined {
  return packageCache;
}
