/** What a run writes into the objects that it shares with kept modules: their exports, and globals. */
import { isProxy } from 'node:util/types';
import { isReplaced } from '../effects/owner';
import type { Instance } from '../graph/instance';
import { sourceOf } from '../reload/adopt';
import { usesLifecycle } from '../reload/lifecycle';

/** Modules that a run has left out of date, and why. */
export interface Outdated {
  instances: Instance[];
  why: string;
}

export interface Shared {
  name: string;
  value: unknown;
  /** The modules that took it as they loaded. */
  readers: ReadonlySet<Instance>;
  /** The module that made it. */
  maker: Instance | undefined;
}

/** Anything larger is data, and not worth the time. */
const MAX_FIELDS = 1000;

export const mentions = (file: string, word: string): boolean => sourceOf(file).split(/[^\w$]+/).includes(word);

/** Runs none of the app's getters. */
function fieldsOf(value: unknown): Map<string, unknown> {
  if (Object(value) !== value || isProxy(value) || ArrayBuffer.isView(value)) return new Map();
  const keys = Array.isArray(value) && value.length > MAX_FIELDS ? [] : Object.keys(value as object);
  return new Map(keys.length > MAX_FIELDS ? [] : keys.map((key) => [key, Object.getOwnPropertyDescriptor(value, key)?.value]));
}

/** How many functions are in the arrays at most two fields down, as in `registry.hooks.save`. */
function countHandlers(value: unknown, depth: number = 2): number {
  if (depth === 0 && (isProxy(value) || !Array.isArray(value))) return 0;
  const fields = fieldsOf(value);
  if (Array.isArray(value)) return [...fields.values()].filter(isHandler).length;
  // An emitter's listeners are `cleanup`'s to remove, which may be after a request in flight.
  fields.delete('_events');
  return [...fields.values()].reduce((sum: number, field) => sum + countHandlers(field, depth - 1), 0);
}

function isHandler(item: unknown): boolean {
  if (typeof item === 'function') return true;
  const fields = [...fieldsOf(item).values()];
  return fields.some((field) => typeof field === 'function') && Object.getPrototypeOf(item) === Object.prototype;
}

/** Call before a run. Call the result before any timer or request has had a turn, as those write too. */
export function watchFields({ name, value, readers, maker }: Shared): () => Outdated[] {
  const kept = [...readers].filter((reader) => !isReplaced(reader));
  const fields = fieldsOf(kept.length > 0 && value);
  // A module that uses `module.relmod` manages its own state.
  const mayReset = maker && !isReplaced(maker) && !usesLifecycle(maker) && !maker.file.endsWith('.json');
  const handlers = mayReset ? countHandlers(value) : 0;
  return () => {
    if (maker && handlers > 0 && countHandlers(value) > handlers)
      return [{ instances: [maker], why: `${name} was given handlers a second time` }];
    const altered = [...fieldsOf(kept.length > 0 && value)].filter(([key, field]) => !Object.is(field, fields.get(key)));
    const instances = kept.filter(({ file }) => altered.some(([key]) => mentions(file, key)));
    return instances.length > 0 ? [{ instances, why: `${name} was written to` }] : [];
  };
}
