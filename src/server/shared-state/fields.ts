/** Finds what a run writes into the objects that it shares with unchanged modules: their exports, and globals. */
import { isProxy } from 'node:util/types';
import { isReplaced } from '../../effects/owner';
import { readSource } from '../../files/stamp';
import type { Instance } from '../../reload';

/** Modules that hold an outdated copy of shared state, and the reason. */
export interface Outdated {
  instances: Instance[];
  why: string;
}

export interface Shared {
  name: string;
  value: unknown;
  /** The modules that read the value while loading. */
  readers: Iterable<Instance>;
  /** The module that created the value. */
  creator: Instance | undefined;
}

/** A larger object is probably data, and would take too long to compare. */
const MAX_FIELDS = 1000;

export const mentions = (file: string, word: string): boolean =>
  readSource(file)
    .split(/[^\w$]+/)
    .includes(word);

/** An object's own fields, read without calling any getter. */
function fieldsOf(value: unknown): Map<string, unknown> {
  if (Object(value) !== value || isProxy(value) || ArrayBuffer.isView(value)) return new Map();
  const keys = Array.isArray(value) ? [] : Object.keys(value as object);
  return new Map(
    keys.length > MAX_FIELDS ? [] : keys.map((key) => [key, Object.getOwnPropertyDescriptor(value, key)?.value]),
  );
}

interface List {
  key: string;
  items: unknown[];
  length: number;
}

/**
 * The arrays of handlers at most two levels down, as in `registry.hooks.save`. The `cleanup` option deals with
 * emitters.
 */
function listsIn(value: unknown, key: string = 'exports', depth: number = 2): List[] {
  if (isProxy(value)) return [];
  if (Array.isArray(value)) return isHandler(value.at(-1)) ? [{ key, items: value, length: value.length }] : [];
  return depth === 0
    ? []
    : [...fieldsOf(value)].flatMap(([inner, field]) => (inner === '_events' ? [] : listsIn(field, inner, depth - 1)));
}

function isHandler(item: unknown): boolean {
  if (typeof item === 'function') return true;
  const fields = [...fieldsOf(item).values()];
  return fields.some((field) => typeof field === 'function') && Object.getPrototypeOf(item) === Object.prototype;
}

/**
 * Call before a run. Call the result synchronously after it, before a timer or a request can write to the object too.
 */
export function watchFields({ name, value, readers, creator }: Shared): () => Outdated[] {
  const kept = [...readers].filter((reader) => !isReplaced(reader));
  const fields = fieldsOf(kept.length > 0 && value);
  // A module that uses `module.relmod` manages its own state.
  const mayReset = creator && !isReplaced(creator) && !creator.usesLifecycle && !creator.file.endsWith('.json');
  const lists = mayReset ? listsIn(value) : [];
  return () => {
    const grown = lists.filter(({ items, length }) => items.length > length && isHandler(items.at(-1)));
    // If the app's code never names the list, it belongs to a package, and reloading would not reset it.
    if (creator && grown.some(({ key }) => [creator, ...creator.children()].some(({ file }) => mentions(file, key))))
      return [{ instances: [creator], why: `${name} was given handlers a second time` }];
    const altered = [...fieldsOf(kept.length > 0 && value)].filter(
      ([key, field]) => !Object.is(field, fields.get(key)),
    );
    const instances = kept.filter(({ file }) => altered.some(([key]) => mentions(file, key)));
    return instances.length > 0 ? [{ instances, why: `${name} was written to` }] : [];
  };
}
