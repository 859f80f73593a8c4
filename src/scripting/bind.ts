/** Turns a module and names such as `'add, sub as minus, mul:times, *'` into variables. A failed call defines none. */
import { runInThisContext } from 'node:vm';
import { RelmodError, badArgument, describeValue } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { callingFile } from '../files/call-stack';
import { hasExport } from '../handles/forward';
import { originalOf } from '../handles/methods';
import { handleInfo, isObject } from '../handles/registry';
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

export interface Binding extends Source {
  value: unknown;
}

/** `files` asked for the global, where `undefined` stands for typed code. */
type BoundGlobal = Binding & { files: Set<string | undefined> };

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

/** Binds the exports in `names`, or else the source itself, and returns them as an object. */
export function bind(call: string, source: Source, names: unknown, givenScope: unknown): unknown {
  const scope = scopeOf(call, givenScope);
  const bindings = select(call, source, names);
  for (const { name, value } of bindings) {
    const existing = Object.getOwnPropertyDescriptor(scope, name);
    const isWritable = existing ? existing.configurable || existing.writable : Object.isExtensible(scope);
    if (!isWritable) throw badName(call, name, 'the scope does not let that name be set');
    assertSafeToBind(call, scope, name, value);
  }
  const file = callingFile();
  if (scope === globalThis) bindings.map((each) => ({ ...each, files: claim(call, each, file) })).forEach(bindGlobal);
  else for (const { name, value } of bindings) define(scope, name, value);
  return Object.fromEntries(bindings.map(({ name, value }) => [name, value]));
}

/** Checks the names before it loads anything. */
function select(call: string, source: Source, names: unknown): Binding[] {
  const wanted = names == null ? [{ key: '*', name: source.name }] : parseNames(call, names);
  const named = wanted.filter(({ key, name }) => key !== '*' || name !== '*');
  for (const { name } of named) if (!isIdentifier(name)) throw badName(call, name, 'that is not an identifier');

  const whole = { ...source, value: source.read() };
  const bindings = new Map<string, Binding>();
  for (const { key, name } of named) {
    const binding = { ...(key === '*' ? whole : memberOf(whole, key)), name };
    if ((bindings.get(name) ?? binding).origin !== binding.origin) throw badName(call, name, 'it is given twice');
    bindings.set(name, binding);
  }
  const others = named.length < wanted.length ? keysOf(whole.value).filter(isIdentifier) : [];
  return [...bindings.values(), ...others.filter((key) => !bindings.has(key)).map((key) => memberOf(whole, key))];
}

function parseNames(call: string, names: unknown): { key: string; name: string }[] {
  const list: unknown[] = [names].flat();
  const parts = list.every((item) => typeof item === 'string') ? list.join(',').split(',') : [];
  const items = parts.map((part) => part.trim()).filter(Boolean);
  if (items.length === 0) throw badArgument(call, "names such as 'add, sub as minus' or '*'", names);
  return items.map((item) => {
    const [, key = item, name = key] = /^(.*?)(?:\s+as\s+|\s*:\s*)(.*)$/s.exec(item) ?? [];
    return { key, name };
  });
}

/** The export or folder entry `key`. Throws an error that lists the others if there is none. */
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

/** Whether the global still has the value that it was bound to. */
function isUntouched({ name, value }: Binding): boolean {
  const descriptor = descriptorOf(name);
  return descriptor !== undefined && 'value' in descriptor && Object.is(descriptor.value, value);
}

/** Throws if another file has bound the global to something else. Returns the files that then share it. */
function claim(call: string, { name, origin, value }: Binding, file: string | undefined): BoundGlobal['files'] {
  const earlier = boundGlobals.get(name);
  if (!earlier || !isUntouched(earlier)) return new Set([file]);
  if (earlier.origin === origin || Object.is(earlier.value, value)) return new Set([...earlier.files, file]);
  const other = [...earlier.files].find((each) => each !== undefined && each !== file);
  if (other === undefined) return new Set([file]);
  const remedy = `Choose another name with 'as', pass a scope of your own, or delete globalThis.${name} first.`;
  const message = `${call} cannot bind the global '${name}': ${displayPath(other)} bound it to something else. ${remedy}`;
  throw new RelmodError('RELMOD_NAME_TAKEN', message);
}

function bindGlobal(binding: BoundGlobal): void {
  const { name, value } = binding;
  boundGlobals.set(name, binding);
  define(globalThis, name, value);
  // In the REPL, a `const` or `let` shadows the global of the same name, so the user would keep seeing old code.
  try {
    if (Object.is(runInThisContext(name), value)) return;
  } catch {
    return; // The variable is not initialised yet, as in `const { add } = imp(…)`.
  }
  log(`'${name}' is hidden by a const, let or class of that name, which keeps its value. Bind it with '… as name'.`);
}

/** The globals that typed code has bound, and has not assigned to since. */
export function boundAtPrompt(): Binding[] {
  for (const binding of boundGlobals.values()) if (!isUntouched(binding)) boundGlobals.delete(binding.name);
  return [...boundGlobals.values()].filter(({ files }) => files.has(undefined));
}
