/** The app's globals. No `require` shows who took one as it loaded, and so holds the old value after a reload. */
import { isReplaced } from '../../effects/owner';
import { fileStamp } from '../../files/stamp';
import { type Instance, contentOf, lastInstance, loadingInstance } from '../../reload';
import { type Outdated, type Shared, mentions } from './fields';

interface Global {
  value: unknown;
  /** The modules that read it as they loaded, and did not set it. */
  readers: Set<Instance>;
  /** The file whose code set it, and that file's content then. */
  origin?: { file: string; content: unknown };
}

const globals = new Map<string, Global>();
/** Node's own, and those that packages made as they loaded. */
const foreign = new Set(Object.keys(globalThis));

const isKept = (file: string): boolean => lastInstance(file)?.state === 'live';
const originIn = (owner: Instance): Global['origin'] => ({ file: owner.file, content: contentOf(owner) });

/** Follows the globals made since the last call, which are `owner`'s. With no owner they are left alone for good. */
export function noteGlobals(owner: Instance | undefined): void {
  for (const name of Object.keys(globalThis)) {
    const made = foreign.has(name) ? undefined : Object.getOwnPropertyDescriptor(globalThis, name);
    if (!made?.configurable || !made.writable) continue;
    if (!owner) {
      foreign.add(name);
      continue;
    }
    const readers = globals.get(name)?.readers ?? new Set();
    // One that a package set for it may not be set a second time, and so must never be taken away.
    follow(name, { value: made.value, readers, origin: mentions(owner.file, name) ? originIn(owner) : undefined });
  }
}

function follow(name: string, global: Global): void {
  globals.set(name, global);
  Object.defineProperty(globalThis, name, {
    configurable: true,
    enumerable: true,
    get(): unknown {
      const reader = loadingInstance();
      if (reader) global.readers.add(reader);
      return global.value;
    },
    set(value: unknown): void {
      global.value = value;
      global.readers.delete(loadingInstance() as Instance);
    },
  });
}

export function sharedGlobals(): Shared[] {
  return [...globals].map(([name, { value, readers, origin }]) => {
    return { name: `the global ${name}`, value, readers, maker: origin && lastInstance(origin.file) };
  });
}

/**
 * Takes away the globals that edited files made, or `global.x ||= …` would keep the old code. With `all`, those of
 * unchanged files go too. Call before a run, and call the result with whether the run failed.
 */
export function rewindGlobals(all: boolean): (failed: boolean) => Outdated[] {
  const ends = [...globals].map(([name, global]) => {
    const { value, readers, origin } = global;
    for (const reader of readers) if (isReplaced(reader)) readers.delete(reader);
    const kept = [...readers];
    const goes =
      origin !== undefined && (fileStamp(origin.file).value !== origin.content || (all && !isKept(origin.file)));
    if (goes) Reflect.deleteProperty(globalThis, name);

    return (failed: boolean): Outdated[] => {
      const isGone = goes && !Object.hasOwn(globalThis, name);
      // Kept modules go on running while the edit is broken.
      if (isGone && failed) follow(name, global);
      else if (isGone) globals.delete(name);
      if (kept.every(isReplaced) || Object.is(Reflect.get(globalThis, name), value)) return [];
      // The next run may replace it once more, under the readers that are new.
      return [{ instances: [...readers], why: `the global ${name} was replaced` }];
    };
  });
  return (failed) => ends.flatMap((end) => end(failed));
}
