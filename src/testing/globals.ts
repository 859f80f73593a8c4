/** Temporarily defines mocha's `describe`, `it` and hooks as globals. */
import fs from 'node:fs';
import { loadingInstance } from '../reload';

const { readFileSync } = fs;
const NAMES = 'describe context it specify xdescribe xcontext xit xspecify before after beforeEach afterEach';
const DECLARES_TESTS = /(?<![\w$.])(describe|it)(\.only|\.skip)?\(\s*['"`]/;

/** The files that declared a suite, a test or a hook as they loaded: specs, and the helpers that specs require. */
export const declaring = new Set<string>();

export function noteDeclaration(): void {
  const file = loadingInstance()?.file;
  if (file !== undefined) declaring.add(file);
}

/** Defines `globals`, and returns a function that restores the previous ones. */
export function lendGlobals(globals: Record<string, unknown>): () => void {
  const undo = Object.entries(globals)
    .filter(([, value]) => value)
    .map(([name, value]) => {
      const before = Object.getOwnPropertyDescriptor(globalThis, name);
      // A `var` in the REPL can be written, but not redefined.
      const lent = before?.configurable === false ? { value } : { value, configurable: true, writable: true };
      Object.defineProperty(globalThis, name, lent);
      return () =>
        before ? Object.defineProperty(globalThis, name, before) : Reflect.deleteProperty(globalThis, name);
    });
  return () => undo.forEach((step) => step());
}

/** A stand-in for `describe` and `it` that accepts any call chain, like `it.skip(…).timeout(5)`, and adds no test. */
const inert: object = new Proxy(() => {}, {
  get: (target, key) => (typeof key === 'symbol' || key === 'then' || key in target ? Reflect.get(target, key) : inert),
  apply: () => (noteDeclaration(), inert),
});

/** The quick match may be in a comment or a string, so it is confirmed by parsing the file. */
function declaresTests(file: string, source: string): boolean {
  if (!DECLARES_TESTS.test(source)) return false;
  const { allCallsIn } = require('../parse/specifiers') as typeof import('../parse/specifiers');
  return allCallsIn(file, source)?.some((name) => /^(describe|it)(\.only|\.skip)?$/.test(name)) ?? true;
}

/**
 * Defines stand-in globals if `file` looks like a spec and mocha is not running. Creating a handle loads the file, so
 * `runtest(at('a.spec.js'))` would otherwise throw "describe is not defined".
 */
export function lendInertGlobals(file: string): (() => void) | undefined {
  if ('describe' in globalThis || !/\.[cm]?[jt]sx?$/.test(file)) return undefined;
  try {
    if (!declaresTests(file, readFileSync(file, 'utf8'))) return undefined;
  } catch {
    return undefined; // The load that follows reports the error.
  }
  const missing = NAMES.split(' ').filter((name) => !(name in globalThis));
  return lendGlobals(Object.fromEntries(missing.map((name) => [name, inert])));
}
