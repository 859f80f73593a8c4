/** Argument validation. `call` is the name of the public function, for error messages. */
import { badArgument } from '../common/errors';
import { isRecord } from '../common/json';
import { isObject } from '../handles/registry';

export function scopeOf(call: string, scope: unknown = globalThis): object {
  if (!isObject(scope)) throw badArgument(call, 'an object as the scope', scope);
  return scope;
}

/** Returns `options`, or throws if it has an unknown key, so that a typo is not silently ignored. */
export function optionsOf(call: string, keys: readonly string[], options: unknown = {}): Record<string, unknown> {
  if (isRecord(options) && Object.keys(options).every((key) => keys.includes(key))) return options;
  throw badArgument(call, `{ ${keys.join(', ')} } or nothing as the options`, options);
}

/** The "Choose from: …" hint for an unknown name, or `undefined` if there is nothing to suggest. */
export function chooseFrom(names: readonly string[]): string | undefined {
  if (names.length === 0) return undefined;
  return `Choose from: ${names.slice(0, 20).join(', ')}${names.length > 20 ? ', …' : '.'}`;
}
