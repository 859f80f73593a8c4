/** Temporarily defines mocha's `describe`, `it` and hooks as globals. */
import { CODE_FILE } from '../common/paths';
import { readSource } from '../files/stamp';
import { loadingInstance } from '../reload';
import { define, saveGlobal } from '../scripting/globals';

const NAMES = 'describe context it specify xdescribe xcontext xit xspecify before after beforeEach afterEach';
const DECLARES_TESTS = /(?<![\w$.])(describe|it)(\.only|\.skip)?\(\s*['"`]/;

/** The specs and helpers that called `describe`, `it` or a hook as they loaded. The next run must load them again. */
export const declaring = new Set<string>();

export function noteDeclaration(): void {
  const file = loadingInstance()?.file;
  if (file !== undefined) declaring.add(file);
}

/** Defines `globals`, and returns a function that restores the previous ones. */
export function setGlobals(globals: Record<string, unknown>): () => void {
  const names = Object.keys(globals).filter((name) => globals[name]);
  const undo = names.map(saveGlobal);
  for (const name of names) define(globalThis, name, globals[name]);
  return () => undo.forEach((step) => step());
}

/** A stand-in for `describe` and `it` that accepts any call chain, like `it.skip(…).timeout(5)`, and adds no test. */
const stub: object = new Proxy(() => {}, {
  get: (target, key) => (typeof key === 'symbol' || key === 'then' || key in target ? Reflect.get(target, key) : stub),
  apply() {
    noteDeclaration();
    return stub;
  },
});

/** Whether the file calls `describe` or `it`. The text may match in a comment, so a match is confirmed by parsing. */
function declaresTests(file: string): boolean {
  const source = readSource(file);
  if (!DECLARES_TESTS.test(source)) return false;
  const { callsIn } = require('../parse/specifiers') as typeof import('../parse/specifiers');
  return callsIn(file, source)?.some(({ name }) => /^(describe|it)(\.only|\.skip)?$/.test(name)) ?? true;
}

/**
 * Defines stand-in globals if `file` looks like a spec and mocha is not running. Creating a handle loads the file, so
 * `runtest(at('a.spec.js'))` would otherwise throw "describe is not defined".
 */
export function stubMochaGlobals(file: string): (() => void) | undefined {
  if ('describe' in globalThis || !CODE_FILE.test(file) || !declaresTests(file)) return undefined;
  const missing = NAMES.split(' ').filter((name) => !(name in globalThis));
  return setGlobals(Object.fromEntries(missing.map((name) => [name, stub])));
}
