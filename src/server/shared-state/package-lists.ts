/** Finds a package that adds the same name to a private list each time that the app starts. */
import { isDeepStrictEqual } from 'node:util';
import { isTracked } from '../../files/tracked';
import { aroundModuleCode } from '../../loader/wrappers';
import { packageNameOf } from '../package-name';
import { exposeVariables, takeVariableReader } from './private-variables';
import type { Outdated } from './shared-objects';
import { isClassInstance } from './snapshot';

const EMPTY_LIST = /^(?:const|let|var) ([\w$]+) = \[\]/gm;
/** A list that is longer than this is taken to be bulk data. */
const MAX_LENGTH = 500;

const readers: { packageName: string; read: () => Record<string, unknown> }[] = [];

/** Call before any package loads. */
export function exposePackageLists(): void {
  aroundModuleCode((file, source, run) => {
    const packageName = source.includes(' = []') && !isTracked(file) && packageNameOf(file);
    const exposed = packageName ? exposeVariables(source, EMPTY_LIST) : source;
    if (!packageName || exposed === source) return run();
    const result = run(exposed);
    const read = takeVariableReader();
    if (read) readers.push({ packageName, read });
    return result;
  });
}

/** Call before a run of the entry, and call the result when the app has started. */
export function watchPackageLists(): () => Outdated[] {
  const lists = readers.flatMap(({ packageName, read }) =>
    Object.values(read()).flatMap((list) => (Array.isArray(list) ? { packageName, list, length: list.length } : [])),
  );
  return () =>
    lists
      .filter(({ list, length }) => list.length <= MAX_LENGTH && hasRepeat(list.slice(0, length), list.slice(length)))
      .map(({ packageName }) => ({ instances: [], why: `${packageName} now has the same entry twice in a list` }));
}

/** Old functions are found by another check, and numbers repeat in any list. */
function hasRepeat(old: unknown[], added: unknown[]): boolean {
  const isData = (item: unknown): boolean =>
    typeof item === 'string' || (typeof item === 'object' && item !== null && !isClassInstance(item));
  return added.filter(isData).some((item) => old.some((other) => isDeepStrictEqual(other, item)));
}
