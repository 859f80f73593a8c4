/** Turns the first argument of `runtest` into mocha's suites and tests. */
import Module from 'node:module';
import { basename, dirname } from 'node:path';
import type { Suite } from 'mocha';
import { badArgument, describeValue } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { isPathLike } from '../common/paths';
import { callingFile } from '../files/call-stack';
import { readSource } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { handleInfo, isObject, unwrap } from '../handles/registry';
import { callingDirectory } from '../handles/targets';
import { cached, uncache } from '../loader/cache';
import { loadFile } from '../loader/handle-load';
import { mainFile } from '../loader/node';
import { currentInstance, evictModules, expectedReruns, liveModule } from '../reload';
import { addClass, isPlainFunction, isTestClass, testNames } from './classes';
import { findSpecs, isIndex } from './find-specs';
import { declaring, noteDeclaration } from './globals';
import type { MochaClass } from './mocha';

export interface Tests {
  /** Where to look for the project's mocha. */
  dir: string;
  /** Names the suite in messages. */
  label: string;
  /** Adds the tests to `root`. `provideGlobals` defines `describe`, `it` and the rest, until the run ends. */
  declare(Mocha: MochaClass, root: Suite, provideGlobals: (file?: string) => void): unknown;
}

const DECLARATIONS = ['suite', 'test', 'beforeAll', 'beforeEach', 'afterEach', 'afterAll'];
const OTHER_RUNNER = /\b(?:require\(|from)\s*['"](node:test|tape|tap|ava|uvu|vitest|@jest\/globals)['"]/;
const KINDS_OF_SUITE = 'a test class, an object of tests, a function that calls describe, or the path of spec files';

/** The exports of the spec files that declared tests as they loaded. A file that runs again has new exports. */
const exportsOfEarlierRuns = new WeakSet<object>();

export function testsIn(call: string, suite: unknown): Tests {
  // Test for a handle first, because `instanceof` on a handle would load its file.
  if (handleInfo(suite) || isPathLike(suite) || suite instanceof Module)
    return testsInFiles(call, suite, { exportsAsSuite: true });
  if (!isObject(suite) || Array.isArray(suite)) throw badArgument(call, KINDS_OF_SUITE, suite);
  const declare: Tests['declare'] = (Mocha, root, provideGlobals) => {
    if (!isPlainFunction(suite)) return addClass(Mocha, root, suite, 'tests');
    provideGlobals();
    prepareToDeclare(root, []);
    return suite.call(root);
  };
  return { dir: callingDirectory(), label: describeValue(suite), declare };
}

/** With `exportsAsSuite`, the exports of a file that has no `describe` and no test class are its suite. */
export function testsInFiles(call: string, target: unknown, { exportsAsSuite }: { exportsAsSuite: boolean }): Tests {
  const { dir, label, files, isOneFile } = findSpecs(call, target);
  // Do not rerun the file that made this call, or it would recurse forever.
  const caller = callingFile();
  const isRunning = (file: string): boolean => file === caller || file === mainFile() || cached(file)?.loaded === false;
  const given = !handleInfo(target) && target instanceof Module ? target : undefined;
  const runningModules = new Map(files.filter(isRunning).map((file) => [file, given ?? cached(file)]));
  const toRun = files.filter((file) => !runningModules.has(file));

  const declare: Tests['declare'] = async (Mocha, root, provideGlobals) => {
    /** Each exported class or object of tests, which several files may export. */
    const added = new Set<unknown>();
    prepareToDeclare(root, toRun);
    for (const file of files) {
      const before = root.total();
      provideGlobals(file);
      const loaded = runningModules.has(file) ? runningModules.get(file) : await loadSpecFile(file);
      const exports = unwrap(loaded?.exports);
      const hasDeclared = root.total() > before;
      warnIfOtherRunner(file);
      if (!isObject(exports)) continue;
      if (hasDeclared) exportsOfEarlierRuns.add(exports);
      else if (exportsOfEarlierRuns.has(exports)) {
        // The file could not run again, and a run of several files would pass without its tests.
        const cause = 'it is pinned, or is an ES module on a Node before 22.15';
        log(`the describe and it blocks of ${displayPath(file)} are left out: ${cause}. Restart to run them again.`);
      }

      const suites = testClassesIn(exports, basename(file));
      if (exportsAsSuite && !hasDeclared && suites.size === 0) {
        const isChosen = isOneFile || (isIndex(file) && dirname(file) === dir);
        if (isPlainFunction(exports)) {
          // Unless the caller chose this very file, the function may be a helper, which must not be called.
          if (isChosen || callsDescribe(exports)) await exports.call(root);
        } else {
          const tests = [exports, Reflect.get(exports, 'default')].find((each) => testNames(each).length > 0);
          if (tests) suites.set(tests, basename(file));
        }
      }
      for (const [suite, title] of suites) {
        if (!added.has(suite)) addClass(Mocha, root, suite, title);
        added.add(suite);
      }
    }
  };
  return { dir, label, declare };
}

/**
 * A spec declares its tests as it loads, so a cached one would declare none. This evicts `specs`, and the files that
 * declared tests or hooks in an earlier run. It evicts all at once, so that a spec which another requires runs once.
 */
function prepareToDeclare(root: Suite, specs: readonly string[]): void {
  for (const file of specs) if (!isTracked(file)) uncache(file, cached(file));
  evictModules([...declaring, ...specs.filter(isTracked)].flatMap((file) => currentInstance(file) ?? []));
  declaring.clear();
  noteDeclarationsOn(root);
}

function noteDeclarationsOn(suite: Suite): void {
  for (const event of DECLARATIONS) suite.on(event, noteDeclaration);
  suite.on('suite', noteDeclarationsOn);
}

/** Loads `file` and its changed dependencies. The exports are wrapped so that a `then` export is not awaited. */
async function loadSpecFile(file: string): Promise<{ exports: unknown }> {
  if (!isTracked(file)) return { exports: loadFile(file) };
  expectedReruns.add(file); // So that the reload is logged only if something changed.
  try {
    return { exports: (await liveModule(file).loadAsync()).module?.exports };
  } finally {
    expectedReruns.delete(file);
  }
}

/** The test classes that a module exports, each with the name that it is exported under. */
function testClassesIn(exports: object, fileName: string): Map<object, string> {
  const members = [[fileName, exports] as const, ...Object.entries(exports)];
  return new Map(members.flatMap(([title, value]) => (isTestClass(unwrap(value)) ? [[unwrap(value), title]] : [])));
}

function callsDescribe(exported: () => unknown): boolean {
  return exported.length === 0 && /\bdescribe\b/.test(Function.prototype.toString.call(exported));
}

/** Warns about tests that another runner declares, because the result would not count their failures. */
function warnIfOtherRunner(file: string): void {
  const source = readSource(file);
  const runner = OTHER_RUNNER.exec(source)?.[1];
  // A mocha spec may use only the mocks of node:test.
  if (runner === undefined || (declaring.has(file) && /\bmock\b/.test(source))) return;
  log(`${displayPath(file)} uses ${runner}, whose tests this result does not count. Run it with its own runner.`);
}
