/** Recognises the globals that JavaScript and Node define, which every module shares. */
import { isBuiltin } from 'node:module';
import { log } from '../common/messages';

/** The only built-in globals that are enumerable, as a user's variables are. */
const ENUMERABLE =
  /^((set|clear)(Timeout|Interval|Immediate)|queueMicrotask|structuredClone|atob|btoa|performance|fetch|crypto|navigator)$/;
/** The REPL defines these, and one global for each built-in module, such as `path`. No module relies on them. */
const FROM_REPL = /^(_|_error|require|module)$/;

const reported = new Set<string>();

export function isBuiltInGlobal(name: string): boolean {
  const descriptor = Object.getOwnPropertyDescriptor(globalThis, name);
  if (!descriptor?.configurable) return false;
  return ENUMERABLE.test(name) || !(descriptor.enumerable || FROM_REPL.test(name) || isBuiltin(name));
}

/** Call before a declaration sets the global `name`. Prints one line the first time that a built-in is replaced. */
export function warnIfBuiltIn(name: string): void {
  // `require('crypto')` has the members of the global `crypto` too.
  if (name === 'crypto' || reported.has(name) || !isBuiltInGlobal(name)) return;
  reported.add(name);
  log(`'${name}' now replaces the built-in of that name for every module. Use another name if one of them needs it.`);
}
