/** `runtest`, `testmod` and `testonly`. Each queues one mocha run, which restores everything that it changes. */
import { RelmodError, badArgument, codeOf, messageOf } from '../common/errors';
import { isRecord } from '../common/json';
import { log } from '../common/messages';
import { activate } from '../reload';
import { finishBeforePrompt, prompt } from '../scripting/prompt';
import { rememberTargets } from '../scripting/toplevel';
import { type Names, selectTests } from './focus';
import { setGlobals } from './globals';
import { findMocha } from './mocha';
import { enqueue, isInsideRun, runsFinished } from './queue';
import { catchStrayErrors, suspendErrorListeners } from './strays';
import { type Tests, testsIn, testsInFiles } from './suites';

/** Options for mocha's constructor, such as `reporter`, `timeout`, `bail`, `grep` and `ui`. */
export type MochaOptions = Record<string, unknown>;

export interface TestResult {
  passed: number;
  failed: number;
  pending: number;
  /** `title` is mocha's full title: the suite's, then the test's. */
  failures: { title: string; error: Error }[];
}

/** `call` names the public function. */
export function startRun(call: string, suite: unknown, names?: unknown, options?: unknown): Promise<TestResult> {
  return finishBeforePrompt(queueRun(call, suite, names, options));
}

export async function testonly(suite: unknown): Promise<never> {
  let passed = false;
  try {
    const result = await startRun('testonly', suite);
    passed = result.failed === 0 && result.passed + result.pending > 0;
  } catch (error) {
    if (error instanceof RelmodError || codeOf(error) === 'MODULE_NOT_FOUND') log(messageOf(error));
    else console.error(error);
  }
  // Flush first, or a report written to a pipe would be cut short.
  for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve));
  process.exit(passed ? 0 : 1);
}

async function queueRun(call: string, suite: unknown, names: unknown, options: unknown = {}): Promise<TestResult> {
  activate();
  const tests = call === 'testmod' ? testsInFiles(call, suite, { exportsAsSuite: false }) : testsIn(call, suite);
  if (!isRecord(options) || options.parallel)
    throw badArgument(call, "an object of mocha's options, without `parallel`", options);
  assertNames(call, names);
  // The caller may call `toplevel` again before this run starts, so save where its names point now.
  const withTargets = rememberTargets(isInsideRun());
  const result = await enqueue(() => withTargets(() => run(tests, names, options)));
  // The REPL prints the result. The report has just shown each stack, and a second copy would push it off the screen.
  const failures = result.failures.map(({ title, error }) => ({ title, error: messageOf(error).split('\n')[0] }));
  prompt.input?.printedForms.set(result, { ...result, failures });
  return result;
}

function assertNames(call: string, names: unknown): asserts names is Names {
  const list: unknown[] = [names].flat();
  const isName = (name: unknown): boolean => typeof name === 'string' && /[^\s,]/.test(name);
  if (names == null || (list.length > 0 && list.every(isName))) return;
  throw badArgument(call, 'test names, as a comma-separated string or an array, or undefined for all', names);
}

async function run(tests: Tests, names: Names, options: MochaOptions): Promise<TestResult> {
  const { Mocha } = findMocha(tests.dir);
  // Reporters' settings are static, and an outer run may be using the same mocha.
  const { Base } = Mocha.reporters;
  const { useColors, inlineDiffs, hideDiff } = Base as typeof Base & { hideDiff?: boolean };
  const undo: (() => void)[] = [() => Object.assign(Base, { useColors, inlineDiffs, hideDiff })];
  const mocha = new Mocha(options);
  const provideGlobals = (file?: string): void => {
    // At this event, mocha's interface puts `describe`, `it` and the rest on the given object.
    const globals: Record<string, unknown> = {};
    mocha.suite.emit('pre-require', globals, file, mocha);
    undo.push(setGlobals(globals));
  };

  try {
    await tests.declare(Mocha, mocha.suite, provideGlobals);
    await runsFinished();
    selectTests(mocha.suite, names);

    undo.push(suspendErrorListeners());
    const result: TestResult = { passed: 0, failed: 0, pending: 0, failures: [] };
    await new Promise((resolve) => {
      const runner = mocha.run(resolve);
      undo.push(() => mocha.dispose?.(), catchStrayErrors(Mocha, runner));
      runner.on('pass', () => result.passed++).on('pending', () => result.pending++);
      runner.on('fail', (test, error) => result.failures.push({ title: test.fullTitle(), error }));
    });
    await runsFinished();
    result.failed = result.failures.length;
    if (result.passed + result.failed + result.pending === 0)
      log(`no tests found in ${tests.label}. A test is a method whose name starts with "test", or a call to it().`);
    return result;
  } finally {
    for (const step of undo.reverse()) step();
  }
}
