/** Finds the properties that were patched, on Node's built-in objects or on a package's exports. */
import { loaderObjects } from '../../loader/node';

/** The built-in modules that tools and polyfills patch. relmod has loaded most of them already. */
const BUILT_IN_MODULES = 'buffer child_process crypto dns events fs http https net os path stream timers tls url util';
/** Node and relmod change these themselves. */
const VOLATILE =
  /^(_events(Count)?|_maxListeners|_handleQueue|_pendingMessage|mainModule|exitCode|_exiting|_stat|wrapper|runMain|__relmod.*)$/;

export interface Patch {
  /** The name by which code reaches the patched object, such as `fs`. Globals and methods can be used without one. */
  owner: string | undefined;
  key: string;
  object: object;
  value: unknown;
  /** Puts the old property back, and returns false if it cannot be. */
  undo(): boolean;
  redo(): void;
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
    const object = value as Watched['object'];
    const keys = Reflect.ownKeys(object);
    const descriptors = keys.map((key) => Reflect.getOwnPropertyDescriptor(object, key) ?? {});
    this.watched.set(object, { object, owner, keys, descriptors });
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
      const changed = keys.filter((key, index) => isReplaced(object, key, descriptors[index] ?? {}));
      if (now.length !== keys.length || changed.length > 0) changed.push(...now.filter((key) => !keys.includes(key)));
      for (const key of changed) {
        if (VOLATILE.test(nameOf(key))) continue;
        const [before, after] = [descriptors[keys.indexOf(key)], Reflect.getOwnPropertyDescriptor(object, key)];
        const undo = (): boolean => setProperty(object, key, before);
        patches.push({
          owner,
          key: nameOf(key),
          object,
          value: after?.value ?? after?.get,
          undo,
          redo: () => setProperty(object, key, after),
        });
      }
    }
    return patches;
  }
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
  return snapshot;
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

function nameOf(key: PropertyKey | undefined): string {
  return typeof key === 'symbol' ? (key.description ?? '') : String(key);
}

function isReplaced(object: Watched['object'], key: PropertyKey, before: PropertyDescriptor): boolean {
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
