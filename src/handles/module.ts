/** Handles on single modules. */
import fs from 'node:fs';
import { memoize } from '../common/memoize';
import { options } from '../common/options';
import { foldCase } from '../common/paths';
import { type LiveModule, knownFiles, liveModule } from '../reload';
import { handleOfKind, kindOf } from './forward';
import { type HandleInfo, type Kind, isObject } from './registry';

const { statSync } = fs;

class ModuleInfo implements HandleInfo {
  readonly path: string;
  readonly isNamespace = false;
  readonly module: LiveModule;
  readonly handles: Partial<Record<Kind, object>> = {};
  last: unknown = undefined;

  constructor(file: string) {
    this.path = file;
    this.module = liveModule(file);
  }

  file(): string {
    return this.path;
  }

  read(): unknown {
    return (this.last = this.module.exports());
  }
}

const infoFor = memoize((file) => new ModuleInfo(file));

/** Loads `file` if needed and returns its handle. A primitive export cannot be proxied, so it is returned as is. */
export function moduleHandle(file: string): unknown {
  const info = infoFor(usualFile(file));
  const exports = info.module.exportsForHandle();
  if (!isObject(exports) || options.check === 'off') return exports;
  return handleOfKind(kindOf(exports), info);
}

/**
 * Windows and macOS find a file by its name in any case, and macOS in any Unicode normalization too. Node runs a file once
 * for each spelling. A handle keeps to the spelling that is already in use, so one file has one handle and one instance.
 * Returns a function that gives the key of `known` for a path, or the path if it has none. No key may ever be deleted.
 */
export function spellingIn(known: ReadonlyMap<string, unknown>): (path: string) => string {
  const spellings = memoize((): string[] => []);
  const spellingsOf = (path: string): string[] => spellings(foldCase(path));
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
