/** Parses the names passed to `imp`, such as `'add, sub as minus, mul:times, *'`, and looks up their values. */
import { RelmodError, badArgument, describeValue } from '../../common/errors';
import { displayPath } from '../../common/messages';
import { hasExport } from '../../handles/forward';
import { originalOf } from '../../handles/methods';
import { handleInfo, isObject } from '../../handles/registry';
import { chooseFrom } from '../arguments';
import { type Binding, assertIdentifier, isIdentifier } from '../bind';

/** A module or a folder to take names from. */
export interface Source {
  path: string;
  /** The variable name to use when the source itself is bound. */
  name: string;
  load(): unknown;
}

/** `'./a.js as b'` gives `['./a.js', 'b']`. */
export function splitAlias(text: string): [subject: string, alias?: string] {
  const [, subject, alias] = /^(.*\S)\s+as\s+([^\s\\/]+)\s*$/s.exec(text) ?? [];
  return subject === undefined ? [text] : [subject, alias];
}

/** Returns the bindings for `names`, or for the source itself if there are none. Validates names before loading. */
export function select(call: string, source: Source, names: unknown): Binding[] {
  const wanted: [string, string][] = names == null ? [['*', source.name]] : parse(call, names);
  for (const [key, name] of wanted) if (key !== '*' || name !== '*') assertIdentifier(call, name);

  const loaded = source.load();
  const take = (key: string, name: string): Binding => {
    const pick = (exports: unknown): unknown => (key === '*' ? exports : exportOf(exports, key, source.path));
    const origin = key === '*' ? source.path : `${source.path}#${key}`;
    // A handle follows edits by itself, and reading it here would run its module before it is needed.
    const value = pick(loaded);
    return { name, value, origin, read: () => (handleInfo(value) ? value : pick(source.load())) };
  };
  const bindings = new Map<string, Binding>();
  for (const [key, name] of wanted.filter(([, name]) => name !== '*')) {
    const binding = take(key, name);
    if ((bindings.get(name) ?? binding).origin !== binding.origin) {
      throw new RelmodError('RELMOD_BAD_NAME', `${call} was asked to bind '${name}' twice. Rename one with 'as'.`);
    }
    bindings.set(name, binding);
  }
  if (wanted.some(([, name]) => name === '*')) {
    for (const key of keysOf(loaded)) if (isIdentifier(key) && !bindings.has(key)) bindings.set(key, take(key, key));
  }
  return [...bindings.values()];
}

function parse(call: string, names: unknown): [key: string, name: string][] {
  const list: unknown[] = [names].flat();
  const isText = list.every((item) => typeof item === 'string');
  const parts = isText ? list.join(',').split(',') : [];
  const items = parts.map((part) => part.trim()).filter(Boolean);
  if (items.length === 0) throw badArgument(call, "names such as 'add, sub as minus' or '*'", names);
  return items.map((item) => {
    const [, key = item, name = key] = /^(.*?)(?:\s+as\s+|\s*:\s*)(.*)$/s.exec(item) ?? [];
    return [key, name];
  });
}

function keysOf(exports: unknown): string[] {
  return isObject(exports) ? Object.keys(exports) : [];
}

/** Returns the export or folder entry `key`, or throws an error that lists the available names. */
export function exportOf(exports: unknown, key: string, path: string): unknown {
  const holder = Object(exports) as Record<string, unknown>;
  if (hasExport(holder, key)) return originalOf(holder[key]);
  const remedy = chooseFrom(keysOf(exports)) ?? 'Export it there first.';
  throw new RelmodError('RELMOD_NO_EXPORT', `${displayPath(path)} has no ${describeValue(key)}. ${remedy}`);
}
