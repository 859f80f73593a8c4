/**
 * Remembers which globals `imp` has set, and for whom. Every file shares the globals, so one file must not replace a
 * name that another is using. The REPL also needs the list, to bind its names again after an edit.
 */
import { runInThisContext } from 'node:vm';
import { RelmodError } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { callingFile } from '../files/call-stack';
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
}

/** The caller for code that is in no file, such as a line typed in the REPL. */
const PROMPT = '<prompt>';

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

/** The globals that were bound at the prompt, and have not been assigned to since. */
export function boundAtPrompt(): Binding[] {
  for (const binding of boundGlobals.values()) if (!isUntouched(binding)) boundGlobals.delete(binding.name);
  return [...boundGlobals.values()].filter(({ callers }) => callers.includes(PROMPT));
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
