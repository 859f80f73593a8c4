/** Sets variables on a scope object, with the care that the global one needs, since every module shares it. */
import { isBuiltin } from 'node:module';
import { RelmodError } from '../common/errors';
import { log } from '../common/messages';

/** Replacing one of these would break every module, and a user could easily export a function named `process`. */
const PROTECTED = ['process', 'console', 'global', 'globalThis'];
/** A user's globals are enumerable and built-in ones are not, apart from these. */
const ENUMERABLE =
  /^((set|clear)(Timeout|Interval|Immediate)|queueMicrotask|structuredClone|atob|btoa|performance|fetch|crypto|navigator)$/;
/** Globals that only the REPL has, so no module relies on them. It also has one for each of Node's modules. */
const FROM_REPL = /^(_|_error|require|module)$/;

/** The built-ins that have had their notice. `const crypto = require('crypto')` is harmless, so it gets none. */
const reported = new Set(['crypto']);

export const descriptorOf = (name: string): PropertyDescriptor | undefined =>
  Object.getOwnPropertyDescriptor(globalThis, name);

/** Sets `scope[name]`. Plain assignment would change the scope's prototype if the name is `__proto__`. */
export function define(scope: object, name: string, value: unknown): void {
  const isConfigurable = Object.getOwnPropertyDescriptor(scope, name)?.configurable !== false;
  const attributes = isConfigurable ? { configurable: true, enumerable: true, writable: true } : {};
  Object.defineProperty(scope, name, { value, ...attributes });
}

/** Returns a function that puts the global `name` back as it is now. */
export function saveGlobal(name: string): () => void {
  // `name` may be `globalThis` or `Reflect`, which the returned function could then not use.
  const global = globalThis;
  const { defineProperty, deleteProperty } = Reflect;
  const before = descriptorOf(name);
  return () => (before ? defineProperty(global, name, before) : deleteProperty(global, name));
}

export function assertSafeToBind(call: string, scope: object, name: string, value: unknown): void {
  if (scope !== globalThis || !PROTECTED.includes(name) || value === Reflect.get(scope, name)) return;
  const message = `${call} cannot replace the global '${name}', which every module needs. Use another name or a scope.`;
  throw new RelmodError('RELMOD_BAD_NAME', message);
}

/** Whether `name` is a global of JavaScript or Node that can be replaced, such as `Map` or `fetch`. */
export function isBuiltInGlobal(name: string): boolean {
  const descriptor = descriptorOf(name);
  if (!descriptor?.configurable) return false;
  if (ENUMERABLE.test(name)) return true;
  return !descriptor.enumerable && !FROM_REPL.test(name) && !isBuiltin(name);
}

/** Call before a declaration sets the global `name`. Prints one line the first time that a built-in is replaced. */
export function warnIfBuiltIn(name: string): void {
  if (reported.has(name) || !isBuiltInGlobal(name)) return;
  reported.add(name);
  log(`'${name}' now replaces the built-in of that name for every module. Use another name if one of them needs it.`);
}
