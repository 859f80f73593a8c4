/**
 * A value that one spec computed and cached is used by the next without running the code again. So code that may
 * compute a cached value is found in the source, by following calls by name, and counts as having run.
 */
import { reachable } from '../../graph/walk';
import type { Outline, OutlinedFunction } from '../../parse/outline';

export interface FileFunction {
  file: string;
  outlined: OutlinedFunction;
}

/** The functions among `outlines` that a call to one of `names` may run. */
export function functionsBehind(names: Iterable<string>, outlines: ReadonlyMap<string, Outline>): FileFunction[] {
  const byName = new Map<string, FileFunction[]>();
  for (const [file, { functions }] of outlines) {
    for (const outlined of functions.values()) {
      // `module.exports = function () {}` is called by whatever name its users give it, most likely the file's.
      const fileName = /([^\\/.]+)(?:[\\/]index)?\.\w+$/.exec(file)?.[1] ?? '';
      const isDefault = outlined.parent?.id === '' && /^(exports|default)?$/.test(outlined.name);
      const name = simplify(isDefault ? fileName : outlined.name);
      byName.set(name, [...(byName.get(name) ?? []), { file, outlined }]);
    }
  }
  const files = new Map([...byName.values()].flat().map(({ file, outlined }) => [outlined, file]));
  const named = (called: Iterable<string>): OutlinedFunction[] =>
    [...called].flatMap((name) => byName.get(simplify(name)) ?? []).map(({ outlined }) => outlined);
  const found = reachable(named(names), ({ calls, children }) => [...named(calls), ...children]);
  return [...found].map((outlined) => ({ file: files.get(outlined) as string, outlined }));
}

const simplify = (name: string): string => name.toLowerCase().replace(/[-_]/g, '');
