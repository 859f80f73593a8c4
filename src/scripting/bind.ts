/** Turns a module and names such as `'add, sub as minus, mul:times, *'` into variables. A failed call defines none. */
import { runInThisContext } from 'node:vm';
import { RelmodError, badArgument, describeValue, messageOf } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { callingFile } from '../files/call-stack';
import { isTracked } from '../files/tracked';
import { hasExport } from '../handles/forward';
import { originalOf } from '../handles/methods';
import { handleInfo, isObject } from '../handles/registry';
import { parseLocation, stackLines } from '../parse/stack';
import { chooseFrom, scopeOf } from './arguments';
import { assertSafeToBind, define, descriptorOf } from './globals';

/** A module, a folder or an export, and the name of its variable. */
export interface Source {
  name: string;
  /** Such as `/app/math.js` or `/app/math.js#add`. Unlike the value, this stays the same after a reload. */
  origin: string;
  /** Loads the value as it is now. */
  read(): unknown;
}

interface Binding extends Source {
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
const boundGlobals = new Map<string, BoundGlobal>();

const RESERVED = new Set(
  `break case catch class const continue debugger default delete do else enum export extends false finally for function
  if import in instanceof new null return super switch this throw true try typeof var void while with`.split(/\s+/),
);

const isIdentifier = (name: string): boolean =>
  /^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u.test(name) && !RESERVED.has(name);
const keysOf = (exports: unknown): string[] => (isObject(exports) ? Object.keys(exports) : []);

function badName(call: string, name: string, reason: string): RelmodError {
  const message = `${call} cannot bind ${describeValue(name)}: ${reason}. Choose another with '… as name'.`;
  return new RelmodError('RELMOD_BAD_NAME', message);
}

/** Binds the exports in `names` or, with no names, the source itself. Returns the variables as an object. */
export function bind(call: string, source: Source, names: unknown, givenScope: unknown): unknown {
  const scope = scopeOf(call, givenScope);
  const bindings = bindingsFor(call, source, names);
  for (const { name, value } of bindings) {
    const existing = Object.getOwnPropertyDescriptor(scope, name);
    const isWritable = existing ? existing.configurable || existing.writable : Object.isExtensible(scope);
    if (!isWritable) throw badName(call, name, 'the scope does not let that name be set');
    assertSafeToBind(call, scope, name, value);
  }
  if (scope === globalThis) bindGlobals(call, bindings);
  else for (const { name, value } of bindings) define(scope, name, value);
  return Object.fromEntries(bindings.map(({ name, value }) => [name, value]));
}

/** Maps each variable to its export: `sub as minus` maps `minus` to `sub`. In `* as all`, `*` is the module itself. */
function parseNames(call: string, names: unknown): Map<string, string> {
  const list: unknown[] = [names].flat();
  const parts = list.every((item) => typeof item === 'string') ? list.join(',').split(',') : [];
  const keys = new Map<string, string>();
  for (const item of parts.map((part) => part.trim()).filter(Boolean)) {
    const [, key = item, name = key] = /^(.*?)(?:\s+as\s+|\s*:\s*)(.*)$/s.exec(item) ?? [];
    if (keys.has(name) && keys.get(name) !== key) throw badName(call, name, 'it is given twice');
    keys.set(name, key);
  }
  if (keys.size === 0) throw badArgument(call, "names such as 'add, sub as minus' or '*'", names);
  return keys;
}

/** Loads the source, but only once the names are known to be valid. */
function bindingsFor(call: string, source: Source, names: unknown): Binding[] {
  const keys = names == null ? new Map([[source.name, '*']]) : parseNames(call, names);
  const wantsEveryExport = keys.get('*') === '*';
  if (wantsEveryExport) keys.delete('*');
  for (const name of keys.keys()) if (!isIdentifier(name)) throw badName(call, name, 'that is not an identifier');

  const whole = { ...source, value: source.read() };
  const others = wantsEveryExport ? keysOf(whole.value).filter(isIdentifier) : [];
  for (const key of others) if (!keys.has(key)) keys.set(key, key);
  return [...keys].map(([name, key]) => ({ ...(key === '*' ? whole : memberOf(whole, key)), name }));
}

/** The export or folder entry `key` of `holder`. If there is none, the error lists the others. */
export function memberOf(holder: Binding, key: string): Binding {
  const pick = (exports: unknown): unknown => {
    if (hasExport(Object(exports), key)) return originalOf(Object(exports)[key]);
    const remedy = chooseFrom(keysOf(exports)) ?? 'Export it there first.';
    throw new RelmodError('RELMOD_NO_EXPORT', `${displayPath(holder.origin)} has no ${describeValue(key)}. ${remedy}`);
  };
  const value = pick(holder.value);
  const origin = handleInfo(value)?.path ?? `${holder.origin}#${key}`;
  return { name: key, origin, value, read: () => pick(holder.read()) };
}

/** Sets all the globals, or throws and sets none. */
function bindGlobals(call: string, bindings: readonly Binding[]): void {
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
export function bindImportsAgain(): void {
  for (const binding of boundGlobals.values()) if (!isUntouched(binding)) boundGlobals.delete(binding.name);
  for (const binding of boundGlobals.values()) {
    // A handle follows edits by itself, and reading it here would run its module before it is needed.
    if (!binding.callers.includes(PROMPT) || handleInfo(binding.value)) continue;
    try {
      binding.value = binding.read();
      binding.problem = undefined;
    } catch (error) {
      const places = stackLines(error).map(parseLocation);
      const place = places.find((each) => each && isTracked(each.file));
      const problem = (place ? `${displayPath(place.file)}:${place.line}: ` : '') + messageOf(error);
      if (problem !== binding.problem) log(`${binding.name} is undefined until this is fixed: ${problem}`);
      binding.problem = problem;
      binding.value = undefined;
    }
    define(globalThis, binding.name, binding.value);
  }
}
