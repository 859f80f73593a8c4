/** The public testing API. mocha is not loaded until a run starts. */
import type { Target } from '../handles/targets';
import type { MochaOptions, TestResult } from './runtest';

/** A class or an object with `test…` methods, a function that calls `describe` and `it`, or a spec file, folder or glob. */
export type Suite = Target;

export type { MochaOptions, TestResult };

const runs = (): typeof import('./runtest') => require('./runtest');

/** Runs a suite with mocha, or only the tests named. */
export function runtest(
  suite: Suite,
  names?: string | readonly string[] | null,
  mochaOptions?: MochaOptions,
): Promise<TestResult> {
  return runs().startRun('runtest', suite, names, mochaOptions);
}

/** Runs every test class that a module exports, and its `describe`s. */
export function testmod(target: Target, mochaOptions?: MochaOptions): Promise<TestResult> {
  return runs().startRun('testmod', target, undefined, mochaOptions);
}

/** Runs a suite, then exits: 0 if it passed, else 1. With no argument, it is a class decorator. */
export function testonly(): (suite: object, context?: unknown) => void;
export function testonly(suite: Suite): Promise<never>;
export function testonly(...args: unknown[]): unknown {
  // Return nothing, because a decorator's return value replaces the class.
  const decorate = (suite: unknown): void => void runs().testonly(suite);
  if (args.length === 0) return decorate;
  // A bare `@testonly` is called with the class and a context.
  return args.length > 1 ? decorate(args[0]) : runs().testonly(args[0]);
}

/** Marks a test so that only marked tests run. Also works as a method decorator. */
export function testfocus<Method extends (...args: never[]) => unknown>(method: Method, context?: object): Method;
export function testfocus(prototype: object, name: string | symbol, descriptor: PropertyDescriptor): void;
export function testfocus(subject: unknown, _name?: unknown, descriptor?: PropertyDescriptor): unknown {
  (require('./focus') as typeof import('./focus')).focus(descriptor ? descriptor.value : subject);
  return descriptor ?? subject;
}
