/** Turns a class or an object with `test…` methods into a mocha suite. */
import type { Suite } from 'mocha';
import { isObject } from '../handles/registry';
import { focus, isFocused } from './focus';
import type { MochaClass } from './mocha';

type Subject = Record<string, unknown>;
type TestClass = new () => Subject;

/** Such as `testAdd = () => {}` or `testAdd = async function`. */
const TEST_FIELD = /\btest[\w$]+\s*=\s*(async\b|function\b|\(|[\w$]+\s*=>)/;
const textOf = (value: unknown): string => Function.prototype.toString.call(value);

/** Whether `value` is a class (ES6 or prototype-based), rather than a function that calls `describe` and `it`. */
function isClass(value: unknown): boolean {
  return typeof value === 'function' && (/^class\b/.test(textOf(value)) || testNames(value.prototype).length > 0);
}

export const isPlainFunction = (value: unknown): value is () => unknown =>
  typeof value === 'function' && !isClass(value);

export function isTestClass(value: unknown): boolean {
  return isClass(value) && (testNames((value as TestClass).prototype).length > 0 || hasTestFields(value));
}

/** The names of the `test…` methods, inherited ones first. Getters are skipped without being called. */
export function testNames(holder: unknown): string[] {
  if (!isObject(holder) || holder === Object.prototype) return [];
  const own = Object.getOwnPropertyNames(holder).filter((name) => name.startsWith('test'));
  const isMethod = (name: string): boolean =>
    typeof Object.getOwnPropertyDescriptor(holder, name)?.value === 'function';
  const names = new Set([...testNames(Object.getPrototypeOf(holder)), ...own]);
  return [...names].filter((name) => !own.includes(name) || isMethod(name));
}

/** Whether the class has tests that are fields. Only then is an extra instance created, to list them. */
function hasTestFields(type: unknown): boolean {
  return typeof type === 'function' && (TEST_FIELD.test(textOf(type)) || hasTestFields(Object.getPrototypeOf(type)));
}

/** Adds a suite for `source` to `root`. Each test of a class gets a new instance. An object's tests share the object. */
export function addClass(Mocha: MochaClass, root: Suite, source: object, fallbackTitle: string): void {
  const type = typeof source === 'function' ? (source as TestClass) : undefined;
  const create = (): Subject => (type ? new type() : (source as Subject));
  const sample = type && !hasTestFields(type) ? (type.prototype as Subject) : create();
  const owner = (type ?? source.constructor ?? Object) as unknown as Subject;
  const title = owner.name && owner.name !== 'Object' ? String(owner.name) : fallbackTitle;
  const suite = Mocha.Suite.create(root, title);
  // If `source` is an instance of a class, these two may be static methods of that class.
  const invokeOnce = (name: string): Promise<void> => invoke(name in source ? (source as Subject) : owner, name);
  suite.beforeAll('setUpClass', () => invokeOnce('setUpClass'));
  suite.afterAll('tearDownClass', () => invokeOnce('tearDownClass'));

  let awaitingTearDown: Subject | undefined;
  const tearDown = async (subject: Subject | undefined): Promise<void> => {
    if (!subject || subject !== awaitingTearDown) return;
    awaitingTearDown = undefined;
    await invoke(subject, 'tearDown');
  };
  // Covers a test that timed out or threw from a callback, and so never reached its own `tearDown` call.
  suite.afterEach('tearDown', () => tearDown(awaitingTearDown));

  for (const method of testNames(sample)) {
    // `setUp` and `tearDown` are part of the test, because a failing hook makes mocha skip all the remaining tests.
    const body = async (): Promise<void> => {
      const subject = create();
      await invoke(subject, 'setUp');
      awaitingTearDown = subject;
      const errors: unknown[] = [];
      await invoke(subject, method).catch((error) => errors.push(error));
      await tearDown(subject).catch((error) => errors.push(error));
      if (errors.length > 0) throw errors[0];
    };
    if (isFocused(sample[method])) focus(body);
    suite.addTest(new Mocha.Test(method, body));
  }
}

/** As in mocha, a method that takes an argument is given a `done` callback. */
async function invoke(subject: Subject, name: string): Promise<void> {
  const method = subject[name];
  if (typeof method !== 'function') return;
  if (method.length === 0) return method.call(subject);
  await new Promise<void>((resolve, reject) => {
    const done = (error: unknown): void => (error ? reject(error) : resolve());
    Promise.resolve(method.call(subject, done)).catch(reject);
  });
}
