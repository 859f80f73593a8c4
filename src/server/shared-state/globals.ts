/** Tracks the app's globals. A module that copies one while loading depends on it, but no `require` shows that. */
import { isReplaced } from '../../effects/owner';
import { fileStamp, readSource } from '../../files/stamp';
import { type Instance, allInstances, contentOf, lastInstance, loadingInstance, newestInstance } from '../../reload';
import { sourceOf } from '../verify/module-runs';
import { isCacheName } from './caches';
import { type Outdated, recordUse } from './shared-objects';

interface Global {
  value: unknown;
  /** The modules that read it as they loaded, and did not set it. */
  readers: Set<Instance>;
  /** The file that set the global, and that file's content hash at the time. */
  origin?: { file: string; content: unknown };
}

const globals = new Map<string, Global>();
/** Node's own globals, and those that packages created while loading. */
const ignored = new Set(Object.keys(globalThis));

const isUnchanged = (file: string): boolean => lastInstance(file)?.state === 'live';
const originIn = (owner: Instance): Global['origin'] => ({ file: owner.file, content: contentOf(owner) });

/** For a global that a package creates at another time than while its code runs. */
export function ignoreGlobal(name: string): void {
  ignored.add(name);
}

/** Tracks the globals that `owner` created since the last call. With no owner, they are ignored from now on. */
export function recordGlobals(owner: Instance | undefined): void {
  for (const [name, value] of untrackedGlobals()) {
    if (!owner) {
      ignored.add(name);
      continue;
    }
    const readers = globals.get(name)?.readers ?? new Set();
    // If the source never names the global, a package set it. The package may not do so twice, so it is never removed.
    trackGlobal(name, {
      value,
      readers,
      origin: readSource(owner.file)
        .split(/[^\w$]+/)
        .includes(name)
        ? originIn(owner)
        : undefined,
    });
  }
}

/** Call before a reload. It tracks the globals that were set after an `await`, or by a request. */
export function recordLaterGlobals(): void {
  for (const [name, value] of untrackedGlobals()) {
    const sets = (instance: Instance): boolean =>
      ['global', 'globalThis'].some((object) => sourceOf(instance).includes(`${object}.${name}`));
    const owner = allInstances().find(sets);
    if (owner) trackGlobal(name, { value, readers: new Set(), origin: originIn(owner) });
  }
}

function untrackedGlobals(): [string, unknown][] {
  return Object.keys(globalThis).flatMap((name) => {
    const made = ignored.has(name) ? undefined : Object.getOwnPropertyDescriptor(globalThis, name);
    return made?.configurable && made.writable ? [[name, made.value] as [string, unknown]] : [];
  });
}

function trackGlobal(name: string, global: Global): void {
  globals.set(name, global);
  Object.defineProperty(globalThis, name, {
    configurable: true,
    enumerable: true,
    get(): unknown {
      const reader = loadingInstance();
      if (reader) {
        global.readers.add(reader);
        const creator = global.origin && newestInstance(global.origin.file);
        recordUse(reader, global.value, `the global ${name}`, creator);
      }
      return global.value;
    },
    set(value: unknown): void {
      global.value = value;
      global.readers.delete(loadingInstance() as Instance);
    },
  });
}

/**
 * Removes the globals that edited files created, because `global.x ||= …` would keep the old value. For a file that is
 * reloaded without an edit, it removes only the globals that are caches, or every one with `all`. Call before a run,
 * and call the result with whether the run failed.
 */
export function undoGlobals(all: boolean): (failed: boolean) => Outdated[] {
  const ends = [...globals].map(([name, global]) => {
    const { value, readers, origin } = global;
    for (const reader of readers) if (isReplaced(reader)) readers.delete(reader);
    const unchangedReaders = [...readers];
    const isOutdated =
      origin !== undefined &&
      (fileStamp(origin.file).value !== origin.content || ((all || isCacheName(name)) && !isUnchanged(origin.file)));
    if (isOutdated) Reflect.deleteProperty(globalThis, name);

    return (failed: boolean): Outdated[] => {
      const isGone = isOutdated && !Object.hasOwn(globalThis, name);
      // Unchanged modules keep running while the edit is broken, so they need the global back.
      if (isGone && failed) trackGlobal(name, global);
      else if (isGone) globals.delete(name);
      if (unchangedReaders.every(isReplaced) || Object.is(Reflect.get(globalThis, name), value)) return [];
      // Include the new readers too, because the next run will replace the global again.
      return [{ instances: [...readers], why: `the global ${name} was replaced` }];
    };
  });
  return (failed) => ends.flatMap((end) => end(failed));
}
