/**
 * `handle.method()` passes the proxy as `this`, which breaks `Map` methods and private fields. A wrapper passes the
 * real exports instead. A wrapper is not `===` to its method, so only functions that may use `this` get one.
 */
import { handleInfo } from './registry';

type Method = (...args: unknown[]) => unknown;

const { toString } = Function.prototype;
const BUILT_IN_FUNCTION_KEYS = new Set<PropertyKey>(['length', 'name', 'prototype', 'arguments', 'caller']);
/** What `needsWrapper` has said of each function. Finding that out from the source is slow. */
const answers = new WeakMap<Method, boolean>();
const wrappers = new WeakMap<Method, Method>();
const originals = new WeakMap<object, Method>();

/** A handle's `last` is the exports that it read last, which was when this method was taken from it. */
const swapThis: ProxyHandler<Method> = {
  apply: (method, self, args) => Reflect.apply(method, handleInfo(self)?.last ?? self, args),
  construct: (method, args, newTarget) => Reflect.construct(method, args, originalOf(newTarget) as Method),
};

/** Returns the function `exports[key]` as a handle exposes it: wrapped or unchanged. */
export function asMethod(exports: object, key: PropertyKey, method: Method): Method {
  if (!answers.has(method)) answers.set(method, needsWrapper(method));
  if (answers.get(method)) return wrapperOf(method);
  // An inherited method may be native, like `Map.prototype.get`, so its source does not show whether it uses `this`.
  const isInheritedMethod = !Object.hasOwn(exports, key) && !isConstructor(method) && !handleInfo(method);
  return isInheritedMethod ? wrapperOf(method) : method;
}

/** Undoes `asMethod`. A stub's `restore()` writes back the method that it read, and must store the original. */
export function originalOf(value: unknown): unknown {
  return originals.get(value as object) ?? value;
}

function wrapperOf(method: Method): Method {
  let wrapper = wrappers.get(method);
  if (!wrapper) {
    wrapper = new Proxy(method, swapThis);
    wrappers.set(method, wrapper);
    originals.set(wrapper, method);
  }
  return wrapper;
}

/** Whether the function's source uses `this`, and it is safe to wrap. */
function needsWrapper(method: Method): boolean {
  const text = toString.call(method);
  const isArrow = /^(async\s*)?(\(|[\w$]+\s*=>)/.test(text);
  if (isArrow || !/\b(this|super)\b/.test(text)) return false;
  // A constructor, or a function with properties of its own such as a stub or a router, must keep its identity.
  return !isConstructor(method) && Reflect.ownKeys(method).every((key) => BUILT_IN_FUNCTION_KEYS.has(key));
}

/** A class, or a function that is written as one: with a capital letter, or with methods on its prototype. */
function isConstructor(method: Method): boolean {
  const prototype: unknown = Object.getOwnPropertyDescriptor(method, 'prototype')?.value;
  if (typeof prototype !== 'object' || prototype === null || !Object.hasOwn(prototype, 'constructor')) return false;
  return /^class\b/.test(toString.call(method)) || /^[A-Z]/.test(method.name) || Reflect.ownKeys(prototype).length > 1;
}
