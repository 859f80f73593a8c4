/** Finds the properties that were patched, on Node's built-in objects or on a package's exports. */
import { loaderObjects } from '../../loader/node';
import { escapeRegExp } from '../../parse/text';

/** The built-in modules that tools and polyfills patch. relmod has loaded most of them already. */
const BUILT_IN_MODULES = 'buffer child_process crypto dns events fs http https net os path stream timers tls url util';
/** Node and relmod change these themselves. */
const VOLATILE =
  /^(_events(Count)?|_maxListeners|_handleQueue|_pendingMessage|mainModule|exitCode|_exiting|_stat|wrapper|runMain|__relmod.*)$/;

export interface Patch {
  /** The name by which code reaches the patched object, such as `fs`. Globals and methods can be used without one. */
  owner: string | undefined;
  key: string;
  isSymbol: boolean;
  object: object;
  /** The property's value, or its getter: before the patch, after it, and now. */
  oldValue: unknown;
  value: unknown;
  current(): unknown;
  isInPlace(): boolean;
  /** Puts the old property back, and returns false if it cannot be. */
  undo(): boolean;
  redo(): void;
  /** Makes `redo` define the property as non-configurable. */
  lockOnRedo(): void;
}

interface Watched {
  object: Record<PropertyKey, unknown>;
  owner: string | undefined;
  keys: PropertyKey[];
  descriptors: PropertyDescriptor[];
}

export class PropertySnapshot {
  private readonly watched = new Map<object, Watched>();

  /** Records the own properties of `value`, of its `prototype`, and of the objects and classes up to `depth` below. */
  add(value: unknown, depth: number, owner?: string): this {
    if (Object(value) !== value || this.watched.has(value as object) || ArrayBuffer.isView(value)) return this;
    const { keys, descriptors } = this.record(value as object, owner);
    descriptors.forEach(({ value: child }, index) => {
      if (keys[index] === 'prototype') this.add(child, 0);
      else if (depth > 0 && isWorthWatching(child, keys[index]))
        this.add(child, depth - 1, owner ?? nameOf(keys[index]));
    });
    return this;
  }

  has(object: object): boolean {
    return this.watched.has(object);
  }

  /** The properties that were added, replaced or deleted since they were recorded. */
  patches(): Patch[] {
    const patches: Patch[] = [];
    for (const { object, owner, keys, descriptors } of this.watched.values()) {
      const now = Reflect.ownKeys(object);
      const changed = keys.filter((key, index) => hasChanged(object, key, descriptors[index] ?? {}));
      if (now.length !== keys.length || changed.length > 0) changed.push(...now.filter((key) => !keys.includes(key)));
      for (const key of changed) {
        if (VOLATILE.test(nameOf(key))) continue;
        const [before, after] = [descriptors[keys.indexOf(key)], Reflect.getOwnPropertyDescriptor(object, key)];
        const current = (): unknown => valueOf(Reflect.getOwnPropertyDescriptor(object, key));
        patches.push({
          owner,
          key: nameOf(key),
          isSymbol: typeof key === 'symbol',
          object,
          oldValue: valueOf(before),
          value: valueOf(after),
          current,
          isInPlace: () => Object.is(current(), valueOf(after)),
          undo: () => setProperty(object, key, before),
          redo: () => setProperty(object, key, after),
          lockOnRedo: () => Object.assign(after ?? {}, { configurable: false }),
        });
      }
    }
    return patches;
  }

  /** Like `patches`, but the next call will only return newer ones. */
  takePatches(): Patch[] {
    const patches = this.patches();
    for (const { object, owner } of patches) this.record(object, owner);
    return patches;
  }

  private record(value: object, owner: string | undefined): Watched {
    const object = value as Watched['object'];
    const keys = Reflect.ownKeys(object);
    const descriptors = keys.map((key) => Reflect.getOwnPropertyDescriptor(object, key) ?? {});
    const watched = { object, owner, keys, descriptors };
    this.watched.set(object, watched);
    return watched;
  }
}

export function isSamePatch(a: Patch, b: Patch): boolean {
  return a.object === b.object && a.key === b.key && Object.is(a.value, b.value);
}

/** Whether one of `sources` names both the patched object and the property. */
export function isNamedIn(sources: readonly string[], { owner, key }: Patch): boolean {
  const words = [/^\d+$/.test(key) ? undefined : key, owner].flatMap((word) =>
    word ? new RegExp(`(?<![\\w$])${escapeRegExp(word)}(?![\\w$])`) : [],
  );
  return sources.some((source) => source.includes(owner ?? key) && words.every((word) => word.test(source)));
}

export function snapshotBuiltIns(): PropertySnapshot {
  const snapshot = new PropertySnapshot().add(process, 0, 'process').add(process.argv, 0, 'argv');
  snapshot.add(globalThis, 0).add(Object.getOwnPropertyDescriptor(globalThis, 'console')?.value, 0, 'console');
  for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(globalThis)))
    snapshot.add(value, 0, name);
  for (const name of BUILT_IN_MODULES.split(' ')) {
    const exports = require(`node:${name}`) as Record<string, unknown>;
    snapshot.add(exports, 0, name);
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(exports))) {
      if (typeof value === 'function' && /^[A-Z]/.test(key)) snapshot.add(value.prototype, 0);
    }
  }
  // Polyfills patch these too, although no global names them.
  const iterators = Object.getPrototypeOf(Object.getPrototypeOf([].values())) as object;
  const promises = require('node:fs/promises') as object;
  return snapshot.add(Object.getPrototypeOf(Uint8Array), 0).add(iterators, 0).add(promises, 0, 'promises');
}

export function snapshotLoader(): PropertySnapshot {
  return loaderObjects().reduce<PropertySnapshot>((snapshot, each) => snapshot.add(each, 0), new PropertySnapshot());
}

/** Classes and objects. Plain functions are too many to watch, and are seldom given properties. */
function isWorthWatching(value: unknown, key: PropertyKey | undefined): boolean {
  return typeof value === 'function' ? /^[A-Z]|^default$/.test(nameOf(key)) : !Array.isArray(value);
}

function setProperty(object: object, key: PropertyKey, descriptor: PropertyDescriptor | undefined): boolean {
  return descriptor ? Reflect.defineProperty(object, key, descriptor) : Reflect.deleteProperty(object, key);
}

function valueOf(descriptor: PropertyDescriptor | undefined): unknown {
  return descriptor?.get ?? descriptor?.value;
}

export function nameOf(key: PropertyKey | undefined): string {
  return typeof key === 'symbol' ? (key.description ?? '') : String(key);
}

function hasChanged(object: Watched['object'], key: PropertyKey, before: PropertyDescriptor): boolean {
  if ('value' in before) return !Object.is(object[key], before.value);
  const now = Reflect.getOwnPropertyDescriptor(object, key);
  if (!now || !('value' in now)) return now?.get !== before.get;
  // A lazy getter replaces itself with its value on first use. Calling it to compare may redefine the property.
  try {
    return before.get?.call(object) !== now.value;
  } catch {
    return true;
  } finally {
    Reflect.defineProperty(object, key, now);
  }
}
