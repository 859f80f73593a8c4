/** Performs one mocha run, then restores the globals, listeners and reporter settings that it changed. */
import type Mocha from 'mocha';
import { log } from '../common/messages';
import { selectTests } from './focus';
import { lendGlobals } from './globals';
import { type FoundMocha, findMocha } from './mocha';
import type { MochaOptions, TestResult } from './types';
import type { Queue } from './queue';
import { catchLateErrors, failOnRejections, suspendErrorListeners } from './strays';

/** The argument to `Plan.declare`. */
export interface Session {
  found: FoundMocha;
  root: Mocha.Suite;
  /** Provides `describe`, `it` and the rest, until the run ends. */
  provideGlobals(file?: string): void;
}

export interface Plan {
  /** Where to look for the project's mocha. */
  dir: string;
  /** Names the suite in messages. */
  label: string;
  declare(session: Session): unknown;
  names: string | readonly string[] | undefined;
  options: MochaOptions;
}

export async function runPlan(plan: Plan, nested: Queue): Promise<TestResult> {
  const found = findMocha(plan.dir);
  const undo: (() => void)[] = [];
  // Reporters' settings are static, and an outer run may be using the same mocha.
  const { Base } = found.Mocha.reporters;
  const { useColors, inlineDiffs, hideDiff } = Base as typeof Base & { hideDiff?: boolean };
  undo.push(() => Object.assign(Base, { useColors, inlineDiffs, hideDiff }));
  const mocha = new found.Mocha(plan.options);

  const provideGlobals = (file?: string): void => {
    const globals: Record<string, unknown> = {};
    mocha.suite.emit('pre-require', globals, file, mocha);
    undo.push(lendGlobals(globals));
  };

  try {
    await plan.declare({ found, root: mocha.suite, provideGlobals });
    await nested.idle();
    selectTests(mocha.suite, plan.names);

    undo.push(suspendErrorListeners());
    const result: TestResult = { passed: 0, failed: 0, pending: 0, failures: [] };
    await new Promise((resolve) => {
      const runner = mocha.run(resolve);
      undo.push(() => mocha.dispose?.(), failOnRejections(found, runner), catchLateErrors(runner));
      runner.on('pass', () => result.passed++).on('pending', () => result.pending++);
      runner.on('fail', (test, error: Error) => {
        result.failed++;
        result.failures.push({ title: test.fullTitle(), error });
      });
    });
    await nested.idle();
    if (result.passed + result.failed + result.pending === 0) {
      log(`no tests found in ${plan.label}. A test is a method whose name starts with "test", or a call to it().`);
    }
    return result;
  } finally {
    for (const step of undo.reverse()) step();
  }
}
