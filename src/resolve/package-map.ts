/**
 * Resolves the `exports` and `imports` maps of a `package.json`. Node caches that file forever, so it cannot be asked.
 */
import { isRecord } from '../common/json';

/** The target of `subpath` (`.`, `./x`) in an `exports` field. */
export function resolveExports(field: unknown, subpath: string, conditions: readonly string[]): string | undefined {
  const isMap = isRecord(field) && Object.keys(field).some((key) => key.startsWith('.'));
  // Node refuses a mix of subpaths and conditions.
  if (isMap && !Object.keys(field).every((key) => key.startsWith('.'))) return undefined;
  return resolveSubpath(isMap ? field : { '.': field }, subpath, conditions);
}

/** The target of `key` in a map that may have `*` patterns: a `./` path or, in `imports`, a package name. */
export function resolveSubpath(map: unknown, key: string, conditions: readonly string[]): string | undefined {
  if (!isRecord(map)) return undefined;
  const pick = (target: unknown): string | undefined =>
    pickTarget(target, conditions, key.startsWith('#')) ?? undefined;
  if (Object.hasOwn(map, key) && !key.includes('*') && !key.endsWith('/')) return pick(map[key]);
  // The pattern with the most text before its `*` wins, and then the longest.
  const [best] = Object.keys(map)
    .filter((pattern) => matchStar(pattern, key) !== undefined)
    .sort((a, b) => b.indexOf('*') - a.indexOf('*') || b.length - a.length);
  if (best === undefined) return undefined;
  const star = matchStar(best, key) ?? '';
  return leavesPackage(star) ? undefined : pick(map[best])?.split('*').join(star);
}

/** What the `*` stands for: `a` for the pattern `./lib/*.js` and the key `./lib/a.js`. */
function matchStar(pattern: string, key: string): string | undefined {
  const [head = '', tail, extra] = pattern.split('*');
  if (tail === undefined || extra !== undefined || key.length < pattern.length) return undefined;
  return key.startsWith(head) && key.endsWith(tail) ? key.slice(head.length, key.length - tail.length) : undefined;
}

function leavesPackage(path: string): boolean {
  return path.split(/[\\/]/).some((part) => part === '..' || part === '.' || part === 'node_modules');
}

/** Picks the target that matches `conditions`. As in Node, `null` blocks the path and `undefined` means no match. */
function pickTarget(target: unknown, conditions: readonly string[], allowsPackage: boolean): string | null | undefined {
  if (typeof target === 'string') {
    if (target.startsWith('./')) return leavesPackage(target.slice(2)) ? null : target;
    return allowsPackage && !/^(\.\.)?\//.test(target) ? target : null;
  }
  if (Array.isArray(target)) {
    const options = target.map((option) => pickTarget(option, conditions, allowsPackage));
    return options.find(Boolean) ?? (options.length === 0 || options.includes(null) ? null : undefined);
  }
  if (!isRecord(target)) return null;
  for (const [condition, option] of Object.entries(target)) {
    if (condition !== 'default' && !conditions.includes(condition)) continue;
    const chosen = pickTarget(option, conditions, allowsPackage);
    if (chosen !== undefined) return chosen;
  }
  return undefined;
}
