/**
 * Lets the REPL declare a `const`, `let` or `class` again. V8 does not allow that, so each declaration is rewritten as
 * an assignment to a global property, whose setter does the declaring.
 */
import { isAbsolute } from 'node:path';
import { runInThisContext } from 'node:vm';
import { callingFile, stackScripts } from '../../files/call-stack';
import { type Rewritten, rewriteDeclarations } from '../../parse/declarations';
import { assertSafeToBind, define, descriptorOf, isBuiltInGlobal, saveGlobal, warnIfBuiltIn } from '../globals';

/** The getters of the properties that stand for a `const`. */
const constants = new WeakSet<object>();
/** For each built-in that a typed variable hides, the value that modules see. */
const builtIns = new Map<string, unknown>();
/** Each function undoes one `declareAtNextAssignment`, if the input threw before it reached that declaration. */
const undoUnreached: (() => void)[] = [];

/** Whether the code that is using a variable is in a module, and was not typed at the prompt. */
const isCalledFromFile = (): boolean => callingFile() !== undefined;

/** The value of a global variable or `const`. Other getters are not called, as they may load a module. */
export function typedValue(name: string): unknown {
  const { get, value } = descriptorOf(name) ?? {};
  return get && constants.has(get) ? get() : value;
}

/** Returns the code to evaluate in place of `input`, and prepares the globals that it declares. */
export function allowRedeclaring(input: string): string {
  for (const undo of undoUnreached.splice(0)) undo();
  if (!/\b(const|let|class|var|function)\b/.test(input)) return input;
  let rewritten: Rewritten;
  try {
    rewritten = rewriteDeclarations(input, { forRepl: true });
  } catch {
    return input; // Node reports the syntax error, or asks for the next line.
  }
  if ([...rewritten.lexical.keys()].some(isDeclaredInV8)) return input;
  for (const name of rewritten.declared) {
    const keyword = rewritten.lexical.get(name);
    if (keyword) declareAtNextAssignment(name, keyword === 'const');
    else if (constants.has(descriptorOf(name)?.get as object)) define(globalThis, name, typedValue(name));
    else warnIfBuiltIn(name);
  }
  return rewritten.code;
}

/** Whether V8 holds `name` as a `const`, `let` or `class`, as it does for those typed before `install()`. */
function isDeclaredInV8(name: string): boolean {
  if (descriptorOf(name)?.configurable === false) return false;
  const restore = saveGlobal(name);
  const marker = {};
  define(globalThis, name, marker);
  try {
    return runInThisContext(name) !== marker;
  } catch {
    return true; // Its initializer threw.
  } finally {
    restore();
  }
}

/** Makes the next assignment to `name` declare it. Until then it keeps its old value, if it has one. */
function declareAtNextAssignment(name: string, isConstant: boolean): void {
  const before = descriptorOf(name);
  if (before?.configurable === false) return; // An earlier `var` or `function`, which can simply be assigned.
  const restore = saveGlobal(name);
  const get = (): unknown => {
    if (before) return before.get ? before.get.call(globalThis) : before.value;
    // A module that the input loads may test `typeof name` or `global.name`.
    if (isCalledFromFile()) return undefined;
    throw new ReferenceError(`Cannot access '${name}' before initialization`);
  };
  const set = (value: unknown): void => {
    restore();
    assertSafeToBind('The REPL', globalThis, name, value);
    if (isCalledFromFile()) define(globalThis, name, value);
    else if (isConstant || isBuiltInGlobal(name)) defineVariable(name, value, isConstant);
    else define(globalThis, name, value);
  };
  Object.defineProperty(globalThis, name, { configurable: true, get, set });
  undoUnreached.push(() => descriptorOf(name)?.get === get && restore());
}

/**
 * Defines a `const`, or a variable that hides a built-in. As in a file, `const URL = '…'` hides the built-in only from
 * the code around it, so modules still get the built-in.
 */
function defineVariable(name: string, value: unknown, isConstant: boolean): void {
  const hides = isBuiltInGlobal(name);
  if (hides && !builtIns.has(name)) {
    const builtIn = (globalThis as Record<string, unknown>)[name];
    if (value === builtIn) return;
    builtIns.set(name, builtIn);
  }
  const get = (): unknown => (hides && isAccessedByModule() ? builtIns.get(name) : value);
  const set = (next: unknown): void => {
    if (hides && isAccessedByModule()) builtIns.set(name, next);
    // A module that sets `global.name` must not fail because of a name that was typed in the REPL.
    else if (isCalledFromFile()) define(globalThis, name, next);
    else if (isConstant) throw new TypeError('Assignment to constant variable.');
    else value = next;
  };
  if (!hides) constants.add(get);
  Object.defineProperty(globalThis, name, { configurable: true, enumerable: !hides, get, set });
}

/** True while the stack is being read, which uses built-ins too. */
let isReadingStack = false;

/** Unlike `isCalledFromFile`, this counts the modules of relmod and of Node. */
function isAccessedByModule(): boolean {
  if (isReadingStack) return true;
  isReadingStack = true;
  try {
    // The first two frames are this function and the getter or setter.
    const script = stackScripts(3)[2] ?? '';
    return isAbsolute(script) || script.startsWith('node:');
  } finally {
    isReadingStack = false;
  }
}
