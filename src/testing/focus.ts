/** Limits a run to the tests that were named, or else to those marked with `testfocus`. */
import type { Suite, Test } from 'mocha';
import { RelmodError, badArgument, describeValue } from '../common/errors';
import { log, pluralize } from '../common/messages';
import { originalOf } from '../handles/methods';
import { chooseFrom } from '../scripting/arguments';

/** The tests to run, as an array or a comma-separated string. */
export type Names = string | readonly string[] | null | undefined;

const marked = new WeakSet<object>();

export function focus(method: unknown): void {
  if (typeof method !== 'function') throw badArgument('testfocus', 'a test method or function', method);
  marked.add(originalOf(method) as object);
}

export function isFocused(method: unknown): boolean {
  return marked.has(originalOf(method) as object);
}

export function selectTests(root: Suite, names: Names): void {
  const all: Test[] = [];
  root.eachTest((test) => all.push(test));
  const kept = names == null ? all.filter((test) => isFocused(test.fn)) : named(all, names);
  if (kept.length === 0) return;
  if (names == null) log(`testfocus: running only ${kept.length} of ${pluralize(all.length, 'test')}`);
  keepOnly(root, new Set(kept));
}

function named(all: readonly Test[], names: string | readonly string[]): Test[] {
  const matching = (name: string): Test[] =>
    all.filter((test) => test.fullTitle() === name || test.titlePath().includes(name));
  // Try the whole text first, since a title may contain a comma.
  const split = (text: string): string[] =>
    matching(text).length > 0 ? [text] : text.split(',').map((name) => name.trim());
  return (typeof names === 'string' ? split(names).filter(Boolean) : names).flatMap((name) => {
    const tests = matching(name);
    if (tests.length > 0) return tests;
    const remedy = chooseFrom(all.map((test) => describeValue(test.title))) ?? 'Add it: the suite has none.';
    throw new RelmodError('RELMOD_NO_TEST', `No test is named ${describeValue(name)}. ${remedy}`);
  });
}

function keepOnly(suite: Suite, kept: ReadonlySet<Test>): void {
  suite.tests = suite.tests.filter((test) => kept.has(test));
  // Clear the `.only` marks, or mocha would run those tests instead of the selected ones.
  Object.assign(suite, { _onlyTests: [], _onlySuites: [] });
  for (const child of suite.suites) keepOnly(child, kept);
}
