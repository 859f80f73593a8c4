/** Handles on single modules. */
import fs from 'node:fs';
import { memoize } from '../common/memoize';
import { options } from '../common/options';
import { foldCase } from '../common/paths';
import { knownFiles, liveModule } from '../reload';
import { handleOfKind, kindOf } from './forward';
import { type HandleInfo, isObject } from './registry';

const { statSync } = fs;

const infoFor = memoize<HandleInfo>((file) => {
  const module = liveModule(file);
  return {
    path: file,
    isNamespace: false,
    handles: {},
    read() {
      this.last = module.exports();
      return this.last;
    },
  };
});

/** Loads `file` if needed and returns its handle. A primitive export cannot be proxied, so it is returned as is. */
export function moduleHandle(file: string): unknown {
  const info = infoFor(usualFile(file));
  const exports = liveModule(info.path).exports({ isForHandle: true });
  if (!isObject(exports) || options.check === 'off') return exports;
  return handleOfKind(kindOf(exports), info);
}

/**
 * Returns a function that gives the spelling of a path that `known` already has as a key, or else the path itself.
 * Windows and macOS find `a.js` as `A.js` too, but Node would run it once for each spelling, and so give it two handles.
 */
export function spellingIn(known: ReadonlyMap<string, unknown>): (path: string) => string {
  const spellings = memoize((): string[] => []);
  const spellingsOf = (path: string): string[] => spellings(foldCase(path));
  // One iterator follows `known` as it grows, so no key may ever be deleted.
  const keys = known.keys();
  let indexed = 0;
  return (path) => {
    if (known.has(path)) return path;
    for (; indexed < known.size; indexed++) {
      const key = keys.next().value as string;
      spellingsOf(key).push(key);
    }
    return spellingsOf(path).find((other) => isSameFile(path, other)) ?? path;
  };
}

/** The spelling of a file's path that the graph uses. */
export const usualFile: (path: string) => string = spellingIn(knownFiles);

function isSameFile(one: string, other: string): boolean {
  try {
    // An inode number on Windows can be too large for a `number`.
    const [a, b] = [statSync(one, { bigint: true }), statSync(other, { bigint: true })];
    return a.ino === b.ino && a.dev === b.dev;
  } catch {
    return false;
  }
}
