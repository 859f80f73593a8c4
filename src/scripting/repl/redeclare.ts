/**
 * Lets the REPL declare a `const`, `let` or `class` again. V8 does not allow that, so each declaration is rewritten as
 * an assignment to a global property, whose setter does the declaring.
 */
import { runInThisContext } from 'node:vm';
import { callingFile } from '../../files/call-stack';
import type { Rewritten } from '../../parse/declarations';
import { assertSafeToBind, define } from '../bind';
import { isBuiltInGlobal, warnIfBuiltIn } from '../built-ins';
import { hideBuiltIn } from './hide-built-in';

/** The getters of the properties that stand for a `const`. */
const constants = new WeakSet<object>();
/** Each function undoes one `declareAtNextAssignment`, if the input threw before it reached that declaration. */
const undoUnreached: (() => void)[] = [];

const descriptorOf = (name: string): PropertyDescriptor | undefined =>
  Object.getOwnPropertyDescriptor(globalThis, name);

/** Whether the code that is using a variable is in a module, and was not typed at the prompt. */
const isCalledFromFile = (): boolean => callingFile() !== undefined;

/** The globals that hold a value or stand for a `const`. Other getters are left out, as they may load a module. */
export function typedVariables(): [name: string, value: unknown][] {
  return Object.keys(globalThis).map((name) => {
    const { get, value } = descriptorOf(name) as PropertyDescriptor;
    return [name, get && constants.has(get) ? get() : value];
  });
}

/** Returns the code to evaluate in place of `input`, and prepares the globals that it declares. */
export function allowRedeclaring(input: string): string {
  for (const undo of undoUnreached.splice(0)) undo();
  const rewritten = rewrite(input);
  if (!rewritten || [...rewritten.lexical.keys()].some(isDeclaredInV8)) return input;
  for (const name of rewritten.declared) {
    const keyword = rewritten.lexical.get(name);
    if (keyword) declareAtNextAssignment(name, keyword === 'const');
    else if (isBuiltInGlobal(name)) warnIfBuiltIn(name);
    else if (constants.has(descriptorOf(name)?.get as object)) define(globalThis, name, Reflect.get(globalThis, name));
  }
  return rewritten.code;
}

function rewrite(input: string): Rewritten | undefined {
  if (!/\b(const|let|class|var|function)\b/.test(input)) return undefined;
  const { rewriteDeclarations } = require('../../parse/declarations') as typeof import('../../parse/declarations');
  try {
    return rewriteDeclarations(input, { forRepl: true });
  } catch {
    return undefined; // Node reports the syntax error, or asks for the next line.
  }
}

/** Whether V8 holds `name` as a `const`, `let` or `class`, as it does for those typed before `install()`. */
function isDeclaredInV8(name: string): boolean {
  const before = descriptorOf(name);
  if (before?.configurable === false) return false;
  const global = globalThis;
  const { defineProperty } = Object;
  const marker = {};
  defineProperty(global, name, { configurable: true, value: marker });
  try {
    return runInThisContext(name) !== marker;
  } catch {
    return true; // Its initializer threw.
  } finally {
    if (before) defineProperty(global, name, before);
    else Reflect.deleteProperty(global, name);
  }
}

/** Makes the next assignment to `name` declare it. Until then it keeps its old value, if it has one. */
function declareAtNextAssignment(name: string, isConstant: boolean): void {
  const before = descriptorOf(name);
  if (before?.configurable === false) return; // An earlier `var` or `function`, which can simply be assigned.
  const isBuiltIn = isBuiltInGlobal(name);
  const get = (): unknown => {
    if (before) return before.get ? before.get.call(globalThis) : before.value;
    // A module that the input loads may test `typeof name` or `global.name`.
    if (isCalledFromFile()) return undefined;
    throw new ReferenceError(`Cannot access '${name}' before initialization`);
  };
  const set = (value: unknown): void => {
    if (before) assertSafeToBind('The REPL', globalThis, name, value);
    if (before) Object.defineProperty(globalThis, name, before);
    if (isCalledFromFile()) define(globalThis, name, value);
    else if (isBuiltIn) hideBuiltIn(name, value, isConstant ? refuseAssignment : undefined);
    else if (isConstant) defineConstant(name, value);
    else define(globalThis, name, value);
  };
  Object.defineProperty(globalThis, name, { configurable: true, get, set });
  undoUnreached.push(() => {
    if (descriptorOf(name)?.get !== get) return;
    if (before) Object.defineProperty(globalThis, name, before);
    else Reflect.deleteProperty(globalThis, name);
  });
}

function refuseAssignment(): never {
  throw new TypeError('Assignment to constant variable.');
}

function defineConstant(name: string, value: unknown): void {
  const get = (): unknown => value;
  const set = (next: unknown): void => {
    // A module that sets `global.name` must not fail because of a name that was typed in the REPL.
    if (isCalledFromFile()) return define(globalThis, name, next);
    refuseAssignment();
  };
  constants.add(get);
  Object.defineProperty(globalThis, name, { configurable: true, enumerable: true, get, set });
}
