/**
 * One spec may run a function or read a file, and leave the result in a cache. Later specs then depend on that input
 * without using it themselves. This keeps track of the changes that could reach other specs in that way.
 */
import { memoize } from '../../common/memoize';
import { type Bits, bitsOf, membersOf, union } from './bits';
import { BY_SPEC, type Input } from './inputs';
import type { RecordData } from './store';

/** Inputs, and the specs that do not have them and may use their cached result. */
export interface CacheUsers {
  inputs: Bits;
  specs: string[];
}

/** Top-level code runs only once anyway, and counts for every spec that loads it. */
const canBeCached = ({ kind, key }: Input): boolean => (kind === 'function' ? key !== '' : key === BY_SPEC);

export function cacheableAmong({ inputs }: RecordData, among: Bits): Bits {
  return bitsOf(membersOf(among).filter((position) => canBeCached(inputs[position] as Input)));
}

/** Which of `candidates` may use a cached result of `inputs`: for a function, those that load its file. */
export function findCacheUsers(data: RecordData, inputs: Bits, candidates: readonly string[]): CacheUsers[] {
  if (inputs === 0n) return [];
  const byFile = memoize((): number[] => []);
  for (const position of membersOf(inputs)) {
    const { kind, path } = data.inputs[position] as Input;
    byFile(kind === 'function' ? path : '').push(position);
  }
  const topLevels = new Map<string, number>();
  for (const [position, { kind, path, key }] of data.inputs.entries()) {
    if (kind === 'function' && key === '') topLevels.set(path, position);
  }
  const cacheUsers = [...byFile.all].map(([file, positions]) => {
    const own = bitsOf(positions);
    const topLevel = topLevels.get(file);
    const needed = topLevel === undefined ? 0n : 1n << BigInt(topLevel);
    const mayUseCache = (has: Bits = 0n): boolean => (has & needed) === needed && (has & own) !== own;
    return { inputs: own, specs: candidates.filter((spec) => mayUseCache(data.specs.get(spec)?.inputs)) };
  });
  return cacheUsers.filter(({ specs }) => specs.length > 0);
}

export const inputsOf = (cacheUsers: readonly CacheUsers[]): Bits => union(cacheUsers.map(({ inputs }) => inputs));
export const specsOf = (cacheUsers: readonly CacheUsers[]): string[] => [
  ...new Set(cacheUsers.flatMap(({ specs }) => specs)),
];
