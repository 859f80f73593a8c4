/** Sets variables on a scope object, with the care that the global one needs, since every module shares it. */
import { isBuiltin } from 'node:module';
import { RelmodError } from '../common/errors';
import { log } from '../common/messages';

/** Replacing one of these would break every module, and a user could easily export a function named `process`. */
const PROTECTED = ['process', 'console', 'global', 'globalThis'];
/** The only built-in globals that are enumerable, as a user's variables are. */
const ENUMERABLE =
  /^((set|clear)(Timeout|Interval|Immediate)|queueMicrotask|structuredClone|atob|btoa|performance|fetch|crypto|navigator)$/;
/** The REPL defines these, and one global for each built-in module, such as `path`. No module relies on them. */
const FROM_REPL = /^(_|_error|require|module)$/;

/** The built-ins that need no notice, or have had one. `require('crypto')` has the members of the global too. */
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
  // Read now, as `name` may be one of these.
  const [global, { defineProperty, deleteProperty }] = [globalThis, Reflect];
  const before = descriptorOf(name);
  return () => (before ? defineProperty(global, name, before) : deleteProperty(global, name));
}

export function assertSafeToBind(call: string, scope: object, name: string, value: unknown): void {
  if (scope !== globalThis || !PROTECTED.includes(name) || value === Reflect.get(scope, name)) return;
  const message = `${call} cannot replace the global '${name}', which every module needs. Use another name or a scope.`;
  throw new RelmodError('RELMOD_BAD_NAME', message);
}

export function isBuiltInGlobal(name: string): boolean {
  const descriptor = descriptorOf(name);
  if (!descriptor?.configurable) return false;
  return ENUMERABLE.test(name) || !(descriptor.enumerable || FROM_REPL.test(name) || isBuiltin(name));
}

/** Call before a declaration sets the global `name`. Prints one line the first time that a built-in is replaced. */
export function warnIfBuiltIn(name: string): void {
  if (reported.has(name) || !isBuiltInGlobal(name)) return;
  reported.add(name);
  log(`'${name}' now replaces the built-in of that name for every module. Use another name if one of them needs it.`);
}
