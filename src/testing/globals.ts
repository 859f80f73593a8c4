/** mocha's `describe`, `it` and hooks, lent to the process for as long as they are needed. */
import fs from 'node:fs';
import { loadingInstance } from '../reload';

const { readFileSync } = fs;
const NAMES = 'describe context it specify xdescribe xcontext xit xspecify before after beforeEach afterEach'.split(
  ' ',
);
const DECLARES_TESTS = /(?<![\w$.])(describe|it)(\.only|\.skip)?\(\s*['"`]/;

/** The files that declared a suite, a test or a hook as they loaded: specs, and the helpers that specs require. */
export const declaring = new Set<string>();

export function noteDeclaration(): void {
  const file = loadingInstance()?.file;
  if (file !== undefined) declaring.add(file);
}

/** Returns what puts the old globals back. */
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

/** Takes any call, as in `it.skip(…).timeout(5)`, and declares nothing. */
const inert: object = new Proxy(() => {}, {
  get: (target, key) => (typeof key === 'symbol' || key === 'then' || key in target ? Reflect.get(target, key) : inert),
  apply: () => (noteDeclaration(), inert),
});

/** A handle loads its file at once, so outside mocha there could be no handle on a spec file to pass to `runtest`. */
export function lendInertGlobals(file: string): (() => void) | undefined {
  if ('describe' in globalThis || !/\.[cm]?[jt]sx?$/.test(file)) return undefined;
  try {
    if (!DECLARES_TESTS.test(readFileSync(file, 'utf8'))) return undefined;
  } catch {
    return undefined; // Loading it will say why.
  }
  return lendGlobals(Object.fromEntries(NAMES.filter((name) => !(name in globalThis)).map((name) => [name, inert])));
}
