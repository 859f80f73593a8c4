/** `fimport` and `ffrom`. They accept dotted paths: `.a.b` is export `b` of `./a`, and `..a` is `../a`. */
import { badArgument } from '../../common/errors';
import { entryAt, handleOn } from '../../handles/namespace';
import { handleInfo } from '../../handles/registry';
import { callingDirectory } from '../../handles/targets';
import { optionsOf } from '../arguments';
import { bindFrom, sourceOf } from './imp';
import { type Source, exportOf, splitAlias } from './names';

/** The default scope and base folder of a call. Each `vm` context has its own. */
export interface Place {
  scope: object;
  base: () => string;
}

const caller: Place = { scope: globalThis, base: callingDirectory };

export function fimport(path: unknown, options: unknown, place = caller): Record<string, unknown> {
  const { as, scope = place.scope } = optionsOf('fimport', ['as', 'scope'], options);
  if (as !== undefined && typeof as !== 'string') throw badArgument('fimport', "a name as 'as'", as);
  const find = (): Source => {
    const source = dottedSource('fimport', path, place.base);
    return { ...source, name: as ?? source.name };
  };
  return bindFrom('fimport', find, undefined, scope);
}

export function ffrom(path: unknown, names: unknown, options: unknown, place = caller): Record<string, unknown> {
  const { scope = place.scope } = optionsOf('ffrom', ['scope'], options);
  if (names == null) throw badArgument('ffrom', "names such as 'add, sub as minus' or '*'", names);
  return bindFrom('ffrom', () => dottedSource('ffrom', path, place.base), names, scope);
}

function dottedSource(call: string, path: unknown, base: () => string): Source {
  const [subject, alias] = splitAlias(typeof path === 'string' ? path : '');
  const [, dots, rest] = /^(\.+)([^.\\/]+(?:\.[^.\\/]+)*)$/.exec(subject) ?? [];
  if (dots === undefined || rest === undefined) return sourceOf(call, path, base);

  const [first, ...keys] = rest.split('.') as [string, ...string[]];
  const entry = entryAt(base, `./${'../'.repeat(dots.length - 1)}${first}`);
  const walk = (): { value: unknown; origin: string } => {
    let value = handleOn(entry);
    let origin = entry.path;
    let holder = entry.path;
    for (const key of keys) {
      value = exportOf(value, key, holder);
      holder = handleInfo(value)?.path ?? holder;
      origin = handleInfo(value)?.path ?? `${origin}#${key}`;
    }
    return { value, origin };
  };
  return { path: walk().origin, name: alias ?? keys.at(-1) ?? first, load: () => walk().value };
}
