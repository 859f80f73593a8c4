/** A `Proxy` that acts as whatever its `info` reads at that moment. */
import { type InspectOptionsStylized, inspect } from 'node:util';
import { RelmodError } from '../common/errors';
import { displayPath } from '../common/messages';
import { asMethod, originalOf } from './methods';
import { type HandleInfo, isObject, register } from './registry';

/** `typeof` and `Array.isArray` look at a proxy's target, so each kind of exports needs a handle of its own. */
export type Kind = 'function' | 'array' | 'object';
type Callable = (...args: unknown[]) => unknown;

export function kindOf(exports: object): Kind {
  return typeof exports === 'function' ? 'function' : Array.isArray(exports) ? 'array' : 'object';
}

/** Reads `key` as a handle does. */
export function readProperty(exports: object, key: PropertyKey): unknown {
  const value = (exports as Record<PropertyKey, unknown>)[key];
  return typeof value === 'function' ? asMethod(exports, key, value as Callable) : value;
}

/** The traps of a handle. `self` gives the handle itself. */
export function forwardingTraps(info: HandleInfo, self: () => object): Required<ProxyHandler<object>> {
  const current = (): object => {
    const exports = info.read();
    return isObject(exports) ? exports : Object(exports);
  };
  const callable = (): Callable => {
    const exports = info.read();
    if (typeof exports === 'function') return exports as Callable;
    throw new TypeError(
      `${displayPath(info.path)} no longer exports a function. Get a new handle on it, with relmod.at.`,
    );
  };
  const refuse = (what: string): never => {
    throw new RelmodError(
      'RELMOD_HANDLE',
      `The handle on ${displayPath(info.path)} cannot ${what}. Use relmod.unwrap(handle).`,
    );
  };
  const isArrayLength = (target: object, key: PropertyKey): boolean => key === 'length' && Array.isArray(target);

  return {
    get: (_target, key) => readProperty(current(), key),
    set(_target, key, value, receiver) {
      const exports = current();
      return Reflect.set(exports, key, originalOf(value), receiver === self() ? exports : receiver);
    },
    has: (target, key) => Reflect.has(current(), key) || isArrayLength(target, key),
    deleteProperty: (_target, key) => Reflect.deleteProperty(current(), key),
    defineProperty(target, key, descriptor) {
      if (descriptor.configurable === false && !isArrayLength(target, key)) refuse('take a fixed property');
      const plain = 'value' in descriptor ? { ...descriptor, value: originalOf(descriptor.value) } : descriptor;
      return Reflect.defineProperty(current(), key, plain);
    },
    ownKeys(target) {
      const keys = Reflect.ownKeys(current());
      return Array.isArray(target) && !keys.includes('length') ? [...keys, 'length'] : keys;
    },
    getOwnPropertyDescriptor(target, key) {
      const descriptor = Reflect.getOwnPropertyDescriptor(current(), key);
      if (isArrayLength(target, key)) return { value: descriptor?.value, writable: true };
      // A proxy may call a property fixed only if its target has it too, and the next exports may not.
      return descriptor && { ...descriptor, configurable: true };
    },
    getPrototypeOf: () => Reflect.getPrototypeOf(current()),
    setPrototypeOf: (_target, prototype) => Reflect.setPrototypeOf(current(), prototype),
    isExtensible: () => true,
    preventExtensions: () => refuse('be frozen or sealed'),
    apply: (_target, thisArg, args) => Reflect.apply(callable(), thisArg, args),
    construct(_target, args, newTarget) {
      const exports = callable();
      return Reflect.construct(exports, args, newTarget === self() ? exports : newTarget) as object;
    },
  };
}

/** `show` gives what `util.inspect` prints in the handle's place. */
export function createHandle(
  kind: Kind,
  info: HandleInfo,
  traps: (self: () => object) => ProxyHandler<object>,
  show: (options: InspectOptionsStylized) => unknown,
): object {
  // A plain function has a fixed `prototype`, which every list of keys would have to include. A bound one has none.
  const target = kind === 'function' ? function () {}.bind(undefined) : kind === 'array' ? [] : {};
  // `util.inspect` looks past the traps, at the target.
  Object.defineProperty(target, inspect.custom, {
    configurable: true,
    value: (_depth: number, options: InspectOptionsStylized) => show(options),
  });
  const handle: object = new Proxy(
    target,
    traps(() => handle),
  );
  return register(handle, info);
}
