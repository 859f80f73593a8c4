/** Works out, for the message, who still holds a function of a replaced module. */
import { isMap, isProxy, isSet } from 'node:util/types';
import { isTracked } from '../../files/tracked';
import { isObject } from '../../handles/registry';
import { childModules } from '../../loader/cache';
import { instancesInUse } from '../../reload';
import { packageNameOf } from '../package-name';

const MAX_OBJECTS = 50_000;
const MAX_DEPTH = 4;

/**
 * Searches the exports of the packages that the app uses for a function whose text is in `oldSource` but not in
 * `newSource`. It cannot see into closures, so it often finds nothing.
 */
export function findHolder(oldSource: string, newSource: string): string | undefined {
  const packages = instancesInUse().flatMap(({ module }) => childModules(module));
  const found = new Map<object, { name: string; depth: number }>();
  for (const { filename, exports } of packages) {
    const name = isTracked(filename) ? undefined : packageNameOf(filename);
    if (name && isObject(exports)) found.set(exports, { name, depth: 0 });
  }
  for (const [object, { name, depth }] of found) {
    if (isProxy(object) || ArrayBuffer.isView(object)) continue;
    const text = typeof object === 'function' ? Function.prototype.toString.call(object) : undefined;
    if (text && oldSource.includes(text) && !newSource.includes(text)) return name;
    if (depth === MAX_DEPTH || found.size > MAX_OBJECTS) continue;
    for (const value of valuesIn(object))
      if (isObject(value) && !found.has(value)) found.set(value, { name, depth: depth + 1 });
  }
  return undefined;
}

function valuesIn(object: object): unknown[] {
  if (isMap(object) || isSet(object)) return [...object.values()];
  return Object.keys(object).map((key): unknown => Object.getOwnPropertyDescriptor(object, key)?.value);
}
