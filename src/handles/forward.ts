/** Creates handles: proxies that forward each operation to a module's current exports. */
import { type InspectOptionsStylized, inspect } from 'node:util';
import { RelmodError } from '../common/errors';
import { displayPath } from '../common/messages';
import { asMethod, originalOf } from './methods';
import { type HandleInfo, type Kind, infoByHandle } from './registry';

type Callable = (...args: unknown[]) => unknown;

export function kindOf(exports: object): Kind {
  if (typeof exports === 'function') return 'function';
  return Array.isArray(exports) ? 'array' : 'object';
}

/** Reads `exports[key]`, wrapping a method so that it gets the real exports as `this`. */
export function readProperty(exports: object, key: PropertyKey): unknown {
  const value = (exports as Record<PropertyKey, unknown>)[key];
  return typeof value === 'function' ? asMethod(exports, key, value as Callable) : value;
}

/** Whether `exports` has `key`, not counting built-in inherited members such as `toString` and `call`. */
export function hasExport(exports: object, key: PropertyKey): boolean {
  if (Object.hasOwn(exports, key)) return true;
  return key in exports && !(key in (typeof exports === 'function' ? Function.prototype : Object.prototype));
}

/** The proxy traps of a handle, which forward to `current()`. A proxy of an array must always report a `length`. */
export function forwardingTraps(info: HandleInfo, current: () => object): Required<ProxyHandler<object>> {
  const callable = (): Callable => {
    const exports = info.read();
    if (typeof exports === 'function') return exports as Callable;
    throw new TypeError(`${displayPath(info.path)} no longer exports a function. Get a new handle with relmod.at.`);
  };
  const refuse = (action: string): never => {
    const message = `The handle on ${displayPath(info.path)} cannot ${action}. Use relmod.unwrap(handle).`;
    throw new RelmodError('RELMOD_HANDLE', message);
  };
  const isArrayLength = (target: object, key: PropertyKey): boolean => key === 'length' && Array.isArray(target);

  return {
    get: (_target, key) => readProperty(current(), key),
    set(_target, key, value, receiver) {
      const exports = current();
      return Reflect.set(exports, key, originalOf(value), infoByHandle.get(receiver) === info ? exports : receiver);
    },
    has: (target, key) => Reflect.has(current(), key) || isArrayLength(target, key),
    deleteProperty: (_target, key) => Reflect.deleteProperty(current(), key),
    defineProperty(target, key, descriptor) {
      const isFixed = descriptor.configurable === false && !isArrayLength(target, key);
      if (isFixed) refuse('define a non-configurable property');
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
      // A proxy may only report a property as non-configurable if its target has that property too.
      return descriptor && { ...descriptor, configurable: true };
    },
    getPrototypeOf: () => Reflect.getPrototypeOf(current()),
    setPrototypeOf: (_target, prototype) => Reflect.setPrototypeOf(current(), prototype),
    isExtensible: () => true,
    preventExtensions: () => refuse('be frozen or sealed'),
    apply: (_target, thisArg, args) => Reflect.apply(callable(), thisArg, args),
    construct(_target, args, newTarget) {
      const exports = callable();
      return Reflect.construct(exports, args, infoByHandle.get(newTarget) === info ? exports : newTarget) as object;
    },
  };
}

/** Returns the handle of this kind for `info`, creating it at first use. */
export function handleOfKind(kind: Kind, info: HandleInfo): object {
  if (info.handles[kind]) return info.handles[kind];
  // `ownKeys` would have to report a plain function's non-configurable `prototype`. A bound function has none.
  const target = { function: function () {}.bind(undefined), array: [], object: {} }[kind];
  // `util.inspect` bypasses the traps and reads the target.
  Object.defineProperty(target, inspect.custom, {
    configurable: true,
    value: (_depth: number, options: InspectOptionsStylized) => info.show?.(options) ?? info.read(),
  });
  const handle = new Proxy(target, info.traps?.() ?? forwardingTraps(info, () => Object(info.read())));
  infoByHandle.set(handle, info);
  info.handles[kind] = handle;
  return handle;
}
