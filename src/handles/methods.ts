/**
 * `handle.method()` calls with the handle as `this`, which a `Map` or a private field refuses. A wrapper swaps in the
 * real exports, but is not `===` to the method, so only functions that can use `this` get one.
 */
import { handleInfo } from './registry';

type Method = (...args: unknown[]) => unknown;

const { toString } = Function.prototype;
const BORN_WITH = new Set<PropertyKey>(['length', 'name', 'prototype', 'arguments', 'caller']);
const ownForms = new WeakMap<Method, Method>();
const wrappers = new WeakMap<Method, Method>();
const originals = new WeakMap<object, Method>();

/** A loop calls one method again and again. */
let last: { exports?: object; method?: Method; form: Method } = { form: () => undefined };

const swapThis: ProxyHandler<Method> = {
  apply: (method, self, args) => Reflect.apply(method, handleInfo(self)?.last ?? self, args),
  construct: (method, args, newTarget) => Reflect.construct(method, args, originalOf(newTarget) as Method),
};

/** The form in which `exports[key]`, a function, is handed out. */
export function asMethod(exports: object, key: PropertyKey, method: Method): Method {
  if (method !== last.method || exports !== last.exports)
    last = { exports, method, form: formOf(exports, key, method) };
  return last.form;
}

function formOf(exports: object, key: PropertyKey, method: Method): Method {
  let own = ownForms.get(method);
  if (!own) ownForms.set(method, (own = usesThis(method) ? wrapperOf(method) : method));
  if (own !== method) return own;
  // An inherited function may be native, as `Map`'s are, and its text then shows nothing.
  return Object.hasOwn(exports, key) || isConstructor(method) || handleInfo(method) ? method : wrapperOf(method);
}

/** Undoes `asMethod`, so that a method which is read and written back, as a stub's `restore` does, is itself again. */
export function originalOf(value: unknown): unknown {
  return originals.get(value as object) ?? value;
}

function wrapperOf(method: Method): Method {
  let wrapper = wrappers.get(method);
  if (!wrapper) {
    wrappers.set(method, (wrapper = new Proxy(method, swapThis)));
    originals.set(wrapper, method);
  }
  return wrapper;
}

function usesThis(method: Method): boolean {
  const text = toString.call(method);
  if (!/\b(this|super)\b/.test(text) || /^(async\s*)?(\(|[\w$]+\s*=>)/.test(text)) return false;
  // A function with properties of its own, such as a stub or a router, is a value whose identity matters.
  return !isConstructor(method) && Reflect.ownKeys(method).every((key) => BORN_WITH.has(key));
}

function isConstructor(method: Method): boolean {
  const prototype: unknown = Object.getOwnPropertyDescriptor(method, 'prototype')?.value;
  if (typeof prototype !== 'object' || prototype === null || !Object.hasOwn(prototype, 'constructor')) return false;
  return /^class\b/.test(toString.call(method)) || /^[A-Z]/.test(method.name) || Reflect.ownKeys(prototype).length > 1;
}
