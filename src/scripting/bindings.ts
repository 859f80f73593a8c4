/** The globals that `imp` has set. A file may not replace one that another file uses, and the REPL's follow edits. */
import { runInThisContext } from 'node:vm';
import { RelmodError, messageOf } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { callingFile } from '../files/call-stack';
import { isTracked } from '../files/tracked';
import { handleInfo } from '../handles/registry';
import { parseLocation, stackLines } from '../parse/stack';
import { define, descriptorOf } from './globals';

/** A module, a folder or an export, and the name of its variable. */
export interface Source {
  name: string;
  /** Such as `/app/math.js` or `/app/math.js#add`. Unlike the value, this stays the same after a reload. */
  origin: string;
  /** Loads the value as it is now. */
  read(): unknown;
}

export interface Binding extends Source {
  value: unknown;
}

interface BoundGlobal extends Binding {
  /** The files whose calls bound this name, or `PROMPT`. */
  callers: string[];
  /** Why the REPL could not read the value, the last time that it tried. */
  problem?: string;
}

/** The caller for code that is in no file, such as a line typed in the REPL. */
const PROMPT = '<prompt>';
/** A name that is not a property: `a` and `c` in `a.b(c)`. */
const VARIABLE = /(?<![\p{ID_Continue}$.])[\p{ID_Continue}$]+/gu;

const boundGlobals = new Map<string, BoundGlobal>();

/** Sets all the globals, or throws and sets none. */
export function bindGlobals(call: string, bindings: readonly Binding[]): void {
  const caller = callingFile() ?? PROMPT;
  const allowed = bindings.map((binding) => ({ ...binding, callers: callersAfter(call, binding, caller) }));
  for (const binding of allowed) {
    boundGlobals.set(binding.name, binding);
    define(globalThis, binding.name, binding.value);
    warnIfHidden(binding);
  }
}

/** Who uses the global once `caller` has bound it. Throws if another file has bound it to something else. */
function callersAfter(call: string, { name, origin, value }: Binding, caller: string): string[] {
  const earlier = boundGlobals.get(name);
  if (!earlier || !isUntouched(earlier)) return [caller];
  const others = earlier.callers.filter((each) => each !== caller);
  if (earlier.origin === origin || Object.is(earlier.value, value)) return [...others, caller];
  const otherFile = others.find((each) => each !== PROMPT);
  if (otherFile === undefined) return [caller];
  const problem = `${call} cannot bind the global '${name}': ${displayPath(otherFile)} bound it to something else`;
  const remedy = `Choose another name with 'as', pass a scope of your own, or delete globalThis.${name} first.`;
  throw new RelmodError('RELMOD_NAME_TAKEN', `${problem}. ${remedy}`);
}

/** Whether the global still has the value that it was bound to. */
function isUntouched({ name, value }: Binding): boolean {
  const descriptor = descriptorOf(name);
  return descriptor !== undefined && 'value' in descriptor && Object.is(descriptor.value, value);
}

/** In the plain REPL, a `const` or `let` hides the global of the same name, so the user would keep seeing old code. */
function warnIfHidden({ name, value }: Binding): void {
  try {
    if (Object.is(runInThisContext(name), value)) return;
  } catch {
    return; // The variable is not initialised yet, as in `const { add } = imp(…)`.
  }
  log(`'${name}' is hidden by a const, let or class of that name, which keeps its value. Bind it with '… as name'.`);
}

/** For the REPL: gives the names bound at its prompt the current exports, or `undefined` if the module is broken. */
export function bindImportsAgain(input: string): void {
  for (const binding of boundGlobals.values()) {
    if (!isUntouched(binding)) boundGlobals.delete(binding.name);
    else if (binding.callers.includes(PROMPT)) bindAgain(binding, input);
  }
}

function bindAgain(binding: BoundGlobal, input: string): void {
  // A handle follows edits by itself, and reading it here would run its module before it is needed.
  if (handleInfo(binding.value)) return;
  try {
    binding.value = binding.read();
    binding.problem = undefined;
  } catch (error) {
    binding.value = undefined;
    report(binding, error, input);
  }
  define(globalThis, binding.name, binding.value);
}

/** Prints a problem when it is new, and again whenever the input uses the name. */
function report(binding: BoundGlobal, error: unknown, input: string): void {
  const places = stackLines(error).map(parseLocation);
  const place = places.find((each) => each && isTracked(each.file));
  const problem = (place ? `${displayPath(place.file)}:${place.line}: ` : '') + messageOf(error);
  const isUsed = input.match(VARIABLE)?.includes(binding.name);
  if (isUsed || problem !== binding.problem) log(`${binding.name} is undefined until this is fixed: ${problem}`);
  binding.problem = problem;
}
