/** Recognises spec files that other specs rely on, and that must therefore be loaded in every run. */
import { eagerCallsIn } from '../../parse/specifiers';

const BDD_HOOK = /\b(before|after)(Each)?\s*\(/;
const ANY_HOOK = /\b((before|after)(Each)?|setup|teardown|suiteSetup|suiteTeardown)\s*\(/;
const TEST = /(?<![.\w])(describe|context|suite|it|specify|test)(\.\w+)?\s*\(/;
const SETS_GLOBALS = /\bglobal(This)?\s*[.[]|\bprocess\.env\.\w+\s*=[^=]|\bchai\b.*\.(use|should)\s*\(|chai\/register/;

export function hasTests(text: string): boolean {
  return TEST.test(text);
}

const rootHookCache = new Map<string, { text: string; hasRootHook: boolean }>();

/** Whether a spec file has a root hook, or sets globals and has no tests. */
export function isSharedSpec(file: string, text: string): boolean {
  if (!hasTests(text) && SETS_GLOBALS.test(text)) return true;
  // In a file that uses `describe`, `setup()` is the project's own helper and not mocha's TDD hook.
  const hook = /\bdescribe\b/.test(text) ? BDD_HOOK : ANY_HOOK;
  if (!hook.test(text)) return false;
  let known = rootHookCache.get(file);
  if (known?.text !== text) {
    known = { text, hasRootHook: eagerCallsIn(file, text).some((name) => hook.test(`${name}(`)) };
    rootHookCache.set(file, known);
  }
  return known.hasRootHook;
}
