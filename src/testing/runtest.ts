/** `runtest`, `testmod` and `testonly`: validate the arguments, build a `Plan` and queue it. */
import Module from 'node:module';
import { basename, dirname } from 'node:path';
import { RelmodError, badArgument, codeOf, describeValue, messageOf } from '../common/errors';
import { isRecord } from '../common/json';
import { displayPath, log } from '../common/messages';
import { callingFile } from '../files/call-stack';
import { handleInfo, isObject, unwrap } from '../handles/registry';
import { callingDirectory, entryOf, fileOf } from '../handles/targets';
import { cached } from '../loader/cache';
import { mainFile } from '../loader/node';
import { activate } from '../reload';
import { rememberTargets } from '../scripting/toplevel';
import { addClass, isClass, isTestClass, testNames } from './classes';
import type { TestResult } from './types';
import { currentQueue, enqueue, topQueue } from './queue';
import { type Plan, type Session, runPlan } from './session';
import { expectDeclarations, runSpecFile } from './spec-files';

type Subject = Pick<Plan, 'dir' | 'label' | 'declare'>;

export async function runtest(call: string, suite: unknown, names: unknown, options: unknown): Promise<TestResult> {
  activate();
  // Test for a handle first, because `instanceof` on a handle would load its file.
  const isFile = handleInfo(suite) || typeof suite === 'string' || suite instanceof URL || suite instanceof Module;
  return run(call, isFile ? fileSubject(call, suite) : valueSubject(call, suite), names, options);
}

export async function testmod(target: unknown, options: unknown): Promise<TestResult> {
  activate();
  return run('testmod', fileSubject('testmod', target), undefined, options);
}

export async function testonly(suite: unknown): Promise<never> {
  let passed = false;
  try {
    const result = await runtest('testonly', suite, undefined, undefined);
    passed = result.failed === 0 && result.passed + result.pending > 0;
  } catch (error) {
    if (error instanceof RelmodError || codeOf(error) === 'MODULE_NOT_FOUND') log(messageOf(error));
    else console.error(error);
  }
  // Flush first, or a report written to a pipe would be cut short.
  for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve));
  process.exit(passed ? 0 : 1);
}

function run(call: string, subject: Subject, names: unknown, options: unknown = {}): Promise<TestResult> {
  if (!isRecord(options)) throw badArgument(call, "an object of mocha's options", options);
  if (options.parallel)
    throw badArgument(call, 'options without `parallel`, as the tests run in this process', options);
  const plan = { ...subject, names: namesOf(call, names), options };
  // The caller may call `toplevel` again before this run starts, so save the current targets.
  const applyTargets = rememberTargets(currentQueue() !== topQueue);
  return enqueue((nested) => {
    const undo = applyTargets();
    return runPlan(plan, nested).finally(undo);
  });
}

function namesOf(call: string, names: unknown): Plan['names'] {
  if (names == null) return undefined;
  const list: unknown[] = [names].flat();
  const isName = (name: unknown): boolean => typeof name === 'string' && /[^\s,]/.test(name);
  if (list.length > 0 && list.every(isName)) return names as Plan['names'];
  throw badArgument(call, 'test names, as a comma-separated string or an array, or undefined for all', names);
}

function valueSubject(call: string, suite: unknown): Subject {
  if (!isObject(suite) || Array.isArray(suite)) {
    throw badArgument(call, 'a test class, an object of tests, a function that calls describe, or a spec file', suite);
  }
  const declare = (session: Session): unknown => {
    if (!isDeclarer(suite)) return addClass(session.found, session.root, suite, 'tests');
    openDeclarations(session);
    return suite.call(session.root);
  };
  return { dir: callingDirectory(), label: describeValue(suite), declare };
}

function fileSubject(call: string, target: unknown): Subject {
  const file = fileOf(call, entryOf(call, target));
  // Do not rerun the file that made this call, or it would recurse forever.
  const isRunning = file === callingFile() || file === mainFile() || cached(file)?.loaded === false;
  const running = isRunning ? (!handleInfo(target) && target instanceof Module ? target : cached(file)) : undefined;

  const declare = async (session: Session): Promise<unknown> => {
    const { found, root } = session;
    openDeclarations(session, file);
    const exports = unwrap((isRunning ? running : await runSpecFile(file))?.exports);
    const members = [[basename(file), exports] as const, ...(isObject(exports) ? Object.entries(exports) : [])];
    const titles = new Map(members.map(([title, value]) => [unwrap(value), title]));
    for (const [value, title] of titles) if (isTestClass(value)) addClass(found, root, value as object, title);

    // If `runtest` found no `describe` or test class, treat the exports themselves as the suite.
    if (call === 'testmod' || root.total() > 0 || !isObject(exports)) return undefined;
    if (isDeclarer(exports)) return exports.call(root);
    return testNames(exports).length > 0 ? addClass(found, root, exports, basename(file)) : undefined;
  };
  return { dir: dirname(file), label: displayPath(file), declare };
}

function isDeclarer(suite: unknown): suite is () => unknown {
  return typeof suite === 'function' && !isClass(suite);
}

function openDeclarations(session: Session, file?: string): void {
  session.provideGlobals(file);
  expectDeclarations(session.root);
}
