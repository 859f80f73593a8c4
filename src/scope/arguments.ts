/** Checks on what callers pass. */
import { badArgument } from '../errors';
import { isObject } from '../handles/known';
import { isRecord } from '../json';

export function scopeOf(call: string, scope: unknown = globalThis): object {
  if (!isObject(scope)) throw badArgument(call, 'an object as the scope', scope);
  return scope;
}

/** A misspelt key would otherwise be dropped in silence. */
export function optionsOf(call: string, keys: readonly string[], options: unknown = {}): Record<string, unknown> {
  if (isRecord(options) && Object.keys(options).every((key) => keys.includes(key))) return options;
  throw badArgument(call, `{ ${keys.join(', ')} } or nothing as the options`, options);
}
