/** Checks on what callers pass. */
import { badArgument } from '../common/errors';
import { isRecord } from '../common/json';
import { isObject } from '../handles/registry';

export function scopeOf(call: string, scope: unknown = globalThis): object {
  if (!isObject(scope)) throw badArgument(call, 'an object as the scope', scope);
  return scope;
}

/** A misspelt key would otherwise be dropped in silence. */
export function optionsOf(call: string, keys: readonly string[], options: unknown = {}): Record<string, unknown> {
  if (isRecord(options) && Object.keys(options).every((key) => keys.includes(key))) return options;
  throw badArgument(call, `{ ${keys.join(', ')} } or nothing as the options`, options);
}

/** The remedy for a name that matches nothing, where there are others to offer. */
export function chooseFrom(names: readonly string[]): string | undefined {
  if (names.length === 0) return undefined;
  return `Choose from: ${names.slice(0, 20).join(', ')}${names.length > 20 ? ', …' : '.'}`;
}
