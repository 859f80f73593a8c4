/** Turns a module and names such as `'add, sub as minus, mul:times, *'` into variables. A failed call defines none. */
import { RelmodError, badArgument, describeValue } from '../common/errors';
import { displayPath } from '../common/messages';
import { hasExport } from '../handles/forward';
import { originalOf } from '../handles/methods';
import { handleInfo, isObject } from '../handles/registry';
import { chooseFrom, scopeOf } from './arguments';
import { type Binding, type Source, bindGlobals } from './bindings';
import { assertSafeToBind, define } from './globals';

/** One item of the names: `sub as minus` has the key `sub` and the name `minus`. `* as all` is the module itself. */
interface Wanted {
  key: string;
  name: string;
}

const RESERVED = new Set(
  `break case catch class const continue debugger default delete do else enum export extends false finally for function
  if import in instanceof new null return super switch this throw true try typeof var void while with`.split(/\s+/),
);

const isIdentifier = (name: string): boolean =>
  /^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u.test(name) && !RESERVED.has(name);
const keysOf = (exports: unknown): string[] => (isObject(exports) ? Object.keys(exports) : []);
const isAllExports = ({ key, name }: Wanted): boolean => key === '*' && name === '*';
export const load = (source: Source): Binding => ({ ...source, value: source.read() });

function badName(call: string, name: string, reason: string): RelmodError {
  const message = `${call} cannot bind ${describeValue(name)}: ${reason}. Choose another with '… as name'.`;
  return new RelmodError('RELMOD_BAD_NAME', message);
}

/** Binds the exports in `names` or, with no names, the source itself. Returns the variables as an object. */
export function bind(call: string, source: Source, names: unknown, givenScope: unknown): unknown {
  const scope = scopeOf(call, givenScope);
  const bindings = bindingsFor(
    call,
    source,
    names == null ? [{ key: '*', name: source.name }] : parseNames(call, names),
  );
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

function parseNames(call: string, names: unknown): Wanted[] {
  const list: unknown[] = [names].flat();
  const parts = list.every((item) => typeof item === 'string') ? list.join(',').split(',') : [];
  const items = parts.map((part) => part.trim()).filter(Boolean);
  if (items.length === 0) throw badArgument(call, "names such as 'add, sub as minus' or '*'", names);
  return items.map((item) => {
    const [, key = item, name = key] = /^(.*?)(?:\s+as\s+|\s*:\s*)(.*)$/s.exec(item) ?? [];
    return { key, name };
  });
}

/** Loads the source, but only once the names are known to be valid. */
function bindingsFor(call: string, source: Source, wanted: readonly Wanted[]): Binding[] {
  const named = wanted.filter((item) => !isAllExports(item));
  for (const { name } of named) if (!isIdentifier(name)) throw badName(call, name, 'that is not an identifier');

  const whole = load(source);
  const bindings = new Map<string, Binding>();
  for (const { key, name } of named) {
    const binding = key === '*' ? whole : memberOf(whole, key);
    const earlier = bindings.get(name);
    if (earlier && earlier.origin !== binding.origin) throw badName(call, name, 'it is given twice');
    bindings.set(name, { ...binding, name });
  }
  if (wanted.some(isAllExports)) {
    for (const key of keysOf(whole.value)) {
      if (isIdentifier(key) && !bindings.has(key)) bindings.set(key, memberOf(whole, key));
    }
  }
  return [...bindings.values()];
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
