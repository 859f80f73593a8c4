/**
 * Lets the REPL declare a `const`, `let` or `class` again. V8 does not allow that, so V8 never sees the declaration:
 * `const a = 1` is rewritten as `a = 1`, after the global `a` has been given a setter that turns it into a constant. A
 * constant is a global whose setter throws, and a `let` or a `class` is an ordinary global.
 */
import { isAbsolute } from 'node:path';
import { runInThisContext } from 'node:vm';
import { callingFile, stackScripts } from '../../files/call-stack';
import { type Rewritten, rewriteDeclarations } from '../../parse/declarations';
import { assertSafeToBind, define, descriptorOf, isBuiltInGlobal, saveGlobal, warnIfBuiltIn } from '../globals';

/** The getters of the properties that stand for a `const`. */
const constants = new WeakSet<object>();
/** For each declaration of the last input, a function that removes its setter if that was never called. */
const undoSteps: (() => void)[] = [];

/** Whether the code that is using a variable is in a module, and was not typed at the prompt. */
const isCalledFromFile = (): boolean => callingFile() !== undefined;

/** The value of a global variable or `const`. Other getters are not called, as they may load a module. */
export function typedValue(name: string): unknown {
  const { get, value } = descriptorOf(name) ?? {};
  return get && constants.has(get) ? get() : value;
}

/** If the last input threw before it reached a declaration, gives that name its earlier value back. */
export function undoUnreachedDeclarations(): void {
  for (const undo of undoSteps.splice(0)) undo();
}

/** Returns the code to evaluate in place of `input`, and prepares the globals that it declares. */
export function allowRedeclaring(input: string): string {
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
    // V8 declares a `var` or `function` itself, but an earlier constant of that name must first become a variable.
    else if (constants.has(descriptorOf(name)?.get as object)) define(globalThis, name, typedValue(name));
    else warnIfBuiltIn(name);
  }
  return rewritten.code;
}

/** Whether V8 holds `name` as a `const`, `let` or `class`, as it does for those typed before `install()`. */
function isDeclaredInV8(name: string): boolean {
  if (descriptorOf(name)?.configurable === false) return false;
  // `delete` fails for such a name, and succeeds for a global.
  const restore = saveGlobal(name);
  const wasDeleted: boolean = runInThisContext(`delete ${name}`);
  restore();
  return !wasDeleted;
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
    else if (isBuiltInGlobal(name)) hideBuiltIn(name, value, isConstant);
    else if (isConstant) defineConstant(name, value);
    else define(globalThis, name, value);
  };
  Object.defineProperty(globalThis, name, { configurable: true, get, set });
  undoSteps.push(() => {
    if (descriptorOf(name)?.get === get) restore();
  });
}

function defineConstant(name: string, value: unknown): void {
  const get = (): unknown => value;
  const set = (next: unknown): void => {
    // A module that sets `global.name` must not fail because of a name that was typed in the REPL.
    if (isCalledFromFile()) define(globalThis, name, next);
    else throw new TypeError('Assignment to constant variable.');
  };
  constants.add(get);
  Object.defineProperty(globalThis, name, { configurable: true, enumerable: true, get, set });
}

/** As in a file, `const URL = '…'` must hide the built-in from no other module. So the global gets two values. */
function hideBuiltIn(name: string, value: unknown, isConstant: boolean): void {
  let forModules: unknown = Reflect.get(globalThis, name);
  // `const process = require('process')` needs no second value, which would slow down each use of it.
  if (value === forModules) {
    Object.defineProperty(globalThis, name, { value, writable: true });
    return;
  }
  const get = (): unknown => (isAccessedByModule() ? forModules : value);
  const set = (next: unknown): void => {
    if (isAccessedByModule()) forModules = next;
    else if (isConstant) throw new TypeError('Assignment to constant variable.');
    else value = next;
  };
  Object.defineProperty(globalThis, name, { configurable: true, enumerable: false, get, set });
}

/** True while the stack is being read, which may use the hidden built-in too. */
let isReadingStack = false;

/** Whether the getter or setter was called by a module, including those of relmod and of Node. */
function isAccessedByModule(): boolean {
  if (isReadingStack) return true;
  isReadingStack = true;
  try {
    // The first two scripts are this function's and the accessor's. A frame such as `Reflect.get` has no script.
    const script = stackScripts(5)[2] ?? '';
    return isAbsolute(script) || script.startsWith('node:');
  } finally {
    isReadingStack = false;
  }
}
