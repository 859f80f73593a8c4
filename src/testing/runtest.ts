/** `runtest`, `testmod` and `testonly`: validate the arguments, build a `Plan` and queue it. */
import Module from 'node:module';
import { basename, dirname } from 'node:path';
import { RelmodError, badArgument, codeOf, describeValue, messageOf } from '../common/errors';
import { isRecord } from '../common/json';
import { displayPath, log } from '../common/messages';
import { isPathLike, pathText } from '../common/paths';
import { callingFile } from '../files/call-stack';
import { pathLookup } from '../handles/entries';
import { handleInfo, isObject, unwrap } from '../handles/registry';
import { callingDirectory, entryOf } from '../handles/targets';
import { cached } from '../loader/cache';
import { mainFile } from '../loader/node';
import { activate } from '../reload';
import { finishBeforePrompt, prompt } from '../scripting/prompt';
import { rememberTargets } from '../scripting/toplevel';
import { addClass, isClass, isTestClass, testNames } from './classes';
import { isGlob, isIndex, specsInFolder, specsMatching } from './find-specs';
import type { TestResult } from './types';
import { currentQueue, enqueue, topQueue } from './queue';
import { type Plan, type Session, runPlan } from './session';
import { evictSpecFiles, expectDeclarations, loadSpecFile, warnIfNotRerun, warnIfOtherRunner } from './spec-files';

/** The part of a plan that depends on the first argument: where the tests are, and how to declare them. */
type Tests = Pick<Plan, 'dir' | 'label' | 'declare'>;

export function runtest(suite: unknown, names: unknown, options: unknown): Promise<TestResult> {
  return finishBeforePrompt(run('runtest', () => testsIn('runtest', suite), names, options));
}

export function testmod(target: unknown, options: unknown): Promise<TestResult> {
  const findTests = (): Tests => testsInFiles('testmod', target, { exportsAsSuite: false });
  return finishBeforePrompt(run('testmod', findTests, undefined, options));
}

export async function testonly(suite: unknown): Promise<never> {
  let passed = false;
  try {
    const result = await finishBeforePrompt(run('testonly', () => testsIn('testonly', suite)));
    passed = result.failed === 0 && result.passed + result.pending > 0;
  } catch (error) {
    if (error instanceof RelmodError || codeOf(error) === 'MODULE_NOT_FOUND') log(messageOf(error));
    else console.error(error);
  }
  // Flush first, or a report written to a pipe would be cut short.
  for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve));
  process.exit(passed ? 0 : 1);
}

/** `call` names the public function, for error messages. */
async function run(call: string, findTests: () => Tests, names?: unknown, options: unknown = {}): Promise<TestResult> {
  activate();
  const tests = findTests();
  if (!isRecord(options)) throw badArgument(call, "an object of mocha's options", options);
  if (options.parallel)
    throw badArgument(call, 'options without `parallel`, as the tests run in this process', options);
  const plan = { ...tests, names: namesOf(call, names), options };
  // The caller may call `toplevel` again before this run starts, so save the current targets.
  const applyTargets = rememberTargets(currentQueue() !== topQueue);
  const result = await enqueue((nested) => {
    const undo = applyTargets();
    return runPlan(plan, nested).finally(undo);
  });
  // The report has just shown each stack. Showing them again would push it off the screen.
  prompt.input?.printedForms.set(result, {
    ...result,
    failures: result.failures.map(({ title, error }) => ({ title, error: messageOf(error).split('\n')[0] })),
  });
  return result;
}

function testsIn(call: string, suite: unknown): Tests {
  // Test for a handle first, because `instanceof` on a handle would load its file.
  const isFile = handleInfo(suite) || isPathLike(suite) || suite instanceof Module;
  return isFile ? testsInFiles(call, suite, { exportsAsSuite: true }) : testsInValue(call, suite);
}

function namesOf(call: string, names: unknown): Plan['names'] {
  if (names == null) return undefined;
  const list: unknown[] = [names].flat();
  const isName = (name: unknown): boolean => typeof name === 'string' && /[^\s,]/.test(name);
  if (list.length > 0 && list.every(isName)) return names as Plan['names'];
  throw badArgument(call, 'test names, as a comma-separated string or an array, or undefined for all', names);
}

function testsInValue(call: string, suite: unknown): Tests {
  if (!isObject(suite) || Array.isArray(suite)) {
    throw badArgument(
      call,
      'a test class, an object of tests, a function that calls describe, or the path of spec files',
      suite,
    );
  }
  const declare = (session: Session): unknown => {
    if (!isPlainFunction(suite)) return addClass(session.found, session.root, suite, 'tests');
    session.provideGlobals();
    expectDeclarations(session.root);
    return suite.call(session.root);
  };
  return { dir: callingDirectory(), label: describeValue(suite), declare };
}

/** The spec files for a file, a folder or a glob. A path that exists is never read as a glob. */
function findFiles(call: string, target: unknown): { dir: string; label: string; files: string[]; isOneFile?: true } {
  const text = typeof target === 'string' ? pathText(call, target) : '';
  if (isGlob(text) && pathLookup(callingDirectory, text).readFresh() === undefined) {
    return { ...specsMatching(text, callingDirectory()), label: text };
  }
  const { kind, path } = entryOf(call, target);
  const label = displayPath(path);
  if (kind === 'folder') return { dir: path, label, files: specsInFolder(call, path) };
  return { dir: dirname(path), label, files: [path], isOneFile: true };
}

/** With `exportsAsSuite`, a file that has no `describe` or test class has its exports treated as the suite. */
function testsInFiles(call: string, target: unknown, { exportsAsSuite }: { exportsAsSuite: boolean }): Tests {
  const { dir, label, files, isOneFile } = findFiles(call, target);
  // Do not rerun the file that made this call, or it would recurse forever.
  const caller = callingFile();
  const isRunning = (file: string): boolean => file === caller || file === mainFile() || cached(file)?.loaded === false;
  const given = !handleInfo(target) && target instanceof Module ? target : undefined;
  const running = new Map(files.filter(isRunning).map((file) => [file, given ?? cached(file)]));

  const declare = async (session: Session): Promise<void> => {
    const { found, root } = session;
    const added = new Set<unknown>();
    const addOnce = (suite: object, title: string): void => {
      if (!added.has(suite)) addClass(found, root, suite, title);
      added.add(suite);
    };
    expectDeclarations(root);
    evictSpecFiles(files.filter((file) => !running.has(file)));

    for (const file of files) {
      const before = root.total();
      session.provideGlobals(file);
      const exports = unwrap((running.has(file) ? running.get(file) : await loadSpecFile(file))?.exports);
      warnIfNotRerun(file, exports, root.total() > before);
      warnIfOtherRunner(file);
      const classes = testClassesIn(exports, basename(file));
      for (const [suite, title] of classes) addOnce(suite, title);

      if (!exportsAsSuite || root.total() > before || classes.length > 0 || !isObject(exports)) continue;
      if (!isPlainFunction(exports)) {
        if (testNames(exports).length > 0) addOnce(exports, basename(file));
      } else if (isOneFile || (isIndex(file) && dirname(file) === dir) || callsDescribe(exports)) {
        await exports.call(root);
      }
    }
  };
  return { dir, label, declare };
}

/** The test classes that a module exports, each with the name that it is exported under. */
function testClassesIn(exports: unknown, fileName: string): [suite: object, title: string][] {
  const members = [[fileName, exports] as const, ...(isObject(exports) ? Object.entries(exports) : [])];
  const titles = new Map(members.map(([title, value]) => [unwrap(value) as object, title]));
  return [...titles].filter(([value]) => isTestClass(value));
}

/** Tells a spec that exports a function from a helper in the same folder, which must not be called. */
function callsDescribe(exported: () => unknown): boolean {
  return exported.length === 0 && /\bdescribe\b/.test(Function.prototype.toString.call(exported));
}

function isPlainFunction(suite: unknown): suite is () => unknown {
  return typeof suite === 'function' && !isClass(suite);
}
