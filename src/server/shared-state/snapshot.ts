/** Copies and compares the data inside an object, to a limited depth. No getter or proxy trap is ever called. */
import { EventEmitter } from 'node:events';
import { isMap, isProxy, isSet } from 'node:util/types';

const MAX_DEPTH = 5;
/** A larger list, Map or Set is taken to be bulk data, and is left out. So is whatever else comes after this many entries. */
const MAX_ENTRIES = 2000;

/** The keys and values of an object, an array, a Map or a Set. */
export type Entries = Map<unknown, unknown>;
/** The entries of an object and of each container inside it. */
export type Snapshot = Map<object, Entries>;

function isContainer(value: unknown): value is object {
  if (typeof value !== 'object' || value === null || isProxy(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Array.isArray(value) || isMap(value) || isSet(value);
}

export function sizeOf(container: object): number {
  if (Array.isArray(container)) return container.length;
  return isMap(container) || isSet(container) ? container.size : Object.keys(container).length;
}

export function isEmptyContainer(value: unknown): boolean {
  return isContainer(value) && sizeOf(value) === 0;
}

/** An instance of a class, such as a database client. Its fields are its own business, so it is treated as one value. */
export function isClassInstance(value: unknown): boolean {
  return typeof value === 'object' && value !== null && !isContainer(value);
}

/** Stands for a module's top-level variables, which can be read but not set. */
export class Variables {
  readonly read: () => Entries;

  constructor(read: () => Entries) {
    this.read = read;
  }
}

export function entriesOf(container: object): Entries {
  if (container instanceof Variables) return container.read();
  const isBulk = Array.isArray(container)
    ? container.length > MAX_ENTRIES
    : (isMap(container) || isSet(container)) && container.size > MAX_ENTRIES;
  if (isBulk) return new Map();
  if (isMap(container) || isSet(container) || Array.isArray(container))
    return new Map(container.entries() as Iterable<[unknown, unknown]>);
  const isPlain = isContainer(container);
  const entries: Entries = new Map();
  for (const key of Object.keys(container)) {
    // An instance's private fields are its own bookkeeping, and change all the time.
    if (isPlain || !key.startsWith('_')) entries.set(key, Object.getOwnPropertyDescriptor(container, key)?.value);
  }
  return entries;
}

/** The named values in a module's exports or variables. The entries of a list, a Map or a Set have no names. */
export function propertiesOf(root: object): [string, unknown][] {
  const hasNames = !isProxy(root) && !Array.isArray(root) && !isMap(root) && !isSet(root) && !ArrayBuffer.isView(root);
  return hasNames ? ([...entriesOf(root)] as [string, unknown][]) : [];
}

/** `root` may also be a function or an instance, since modules export those. Emitters are mostly live connections. */
export function takeSnapshot(root: object): Snapshot {
  const snapshot: Snapshot = new Map();
  if (isProxy(root) || root instanceof EventEmitter || ArrayBuffer.isView(root)) return snapshot;
  const depths = new Map([[root, 1]]);
  let size = 0;
  for (const [container, depth] of depths) {
    const entries = entriesOf(container);
    if ((size += entries.size) > MAX_ENTRIES) break;
    snapshot.set(container, entries);
    if (depth === MAX_DEPTH) continue;
    for (const value of entries.values()) if (isContainer(value) && !depths.has(value)) depths.set(value, depth + 1);
  }
  return snapshot;
}

/** The keys that are in only one of the two, or whose values differ. */
export function changedKeys(before: Entries, after: Entries): unknown[] {
  const keys: unknown[] = [];
  for (const [key, value] of after) if (!Object.is(before.get(key), value) || !before.has(key)) keys.push(key);
  for (const key of before.keys()) if (!after.has(key)) keys.push(key);
  return keys;
}

/** Makes `key` in `container` as it is in `entries`. */
export function restoreEntry(container: object, key: unknown, entries: Entries): void {
  if (!entries.has(key)) {
    if (isMap(container) || isSet(container)) container.delete(key);
    else if (Array.isArray(container)) Reflect.set(container, 'length', Math.min(container.length, key as number));
    else Reflect.deleteProperty(container, key as string);
  } else if (isMap(container)) container.set(key, entries.get(key));
  else if (isSet(container)) container.add(key);
  else Reflect.set(container, key as string, entries.get(key));
}

/** `lost`: a key is gone. `grew`: a list is longer. `added`: there is a new key. `value`: a value or the order differs. */
export type Difference = 'lost' | 'grew' | 'added' | 'value';

/** Compares two snapshots of `root` by content, so a new object with the same data is no difference. */
export function compareSnapshots(root: object, before: Snapshot, after: Snapshot): Set<Difference> {
  const found = new Set<Difference>();
  const visited = new Set<object>();
  const compare = (a: unknown, b: unknown): void => {
    const [old, current] = [before.get(a as object), after.get(b as object)];
    if (!old || !current) return void (isSameValue(a, b) || found.add('value'));
    if (visited.has(a as object)) return;
    visited.add(a as object);
    if (a === b && hasSameEntries(old, current)) return old.forEach((value) => compare(value, value));
    const [oldItems, items] = [byName(old), byName(current)];
    if ([...oldItems.keys()].join('\0') !== [...items.keys()].join('\0')) found.add('value');
    if (Array.isArray(b) && current.size > old.size) found.add('grew');
    for (const name of items.keys()) if (!oldItems.has(name)) found.add('added');
    for (const [name, value] of oldItems) {
      if (items.has(name)) compare(value, items.get(name));
      else found.add('lost');
    }
  };
  compare(root, root);
  return found;
}

/** Whether the keys, their order and the values are identical, as they are in most objects. */
function hasSameEntries(before: Entries, after: Entries): boolean {
  const keys = [...after.keys()];
  return changedKeys(before, after).length === 0 && [...before.keys()].every((key, index) => key === keys[index]);
}

/** A key that is an object, such as a handler in a Set, is new in each run, so those are matched by their order. */
function byName(entries: Entries): Map<string, unknown> {
  let objects = 0;
  return new Map([...entries].map(([key, value]) => [Object(key) === key ? `\0${objects++}` : String(key), value]));
}

/** Whether `value` is a function or an object such as a server, and not plain data. */
export function holdsCode(value: unknown): boolean {
  return typeof value === 'function' || (!isProxy(value) && value instanceof EventEmitter);
}

/** Each run makes new functions and servers. If anything still holds the old ones, the check for old code finds that. */
function isSameValue(a: unknown, b: unknown): boolean {
  return Object.is(a, b) || (holdsCode(a) && holdsCode(b));
}
