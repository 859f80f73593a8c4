/** The `exports` and `imports` maps of a `package.json`. Node caches that file for good, so we read them ourselves. */
import { isRecord } from '../common/json';

/** The target of `subpath` (`.`, `./x`) in an `exports` field. */
export function resolveExports(field: unknown, subpath: string, conditions: readonly string[]): string | undefined {
  const isMap = isRecord(field) && Object.keys(field).some((key) => key.startsWith('.'));
  const target = resolveSubpath(isMap ? field : { '.': field }, subpath, conditions);
  return target?.startsWith('./') ? target : undefined;
}

/** The target of `key` in a map of keys and `*` patterns: a `./` path or, in `imports`, a package. */
export function resolveSubpath(map: unknown, key: string, conditions: readonly string[]): string | undefined {
  if (!isRecord(map)) return undefined;
  if (Object.hasOwn(map, key) && !key.includes('*')) return choose(map[key], conditions) ?? undefined;
  const [best] = Object.keys(map)
    .filter((pattern) => starIn(pattern, key) !== undefined)
    .sort((a, b) => b.indexOf('*') - a.indexOf('*') || b.length - a.length);
  if (best === undefined) return undefined;
  const star = starIn(best, key) ?? '';
  return escapes(star) ? undefined : choose(map[best], conditions)?.split('*').join(star);
}

function starIn(pattern: string, key: string): string | undefined {
  const [head = '', tail, extra] = pattern.split('*');
  if (tail === undefined || extra !== undefined || key.length < pattern.length) return undefined;
  return key.startsWith(head) && key.endsWith(tail) ? key.slice(head.length, key.length - tail.length) : undefined;
}

function escapes(path: string): boolean {
  return path.split(/[\\/]/).some((part) => part === '..' || part === '.' || part === 'node_modules');
}

/** `null` is a refusal that ends the search; `undefined` lets it go on. */
function choose(target: unknown, conditions: readonly string[]): string | null | undefined {
  if (typeof target === 'string') return target.startsWith('/') || escapes(target.replace(/^\.\//, '')) ? null : target;
  if (Array.isArray(target)) return target.map((option) => choose(option, conditions)).find(Boolean) ?? null;
  if (!isRecord(target)) return null;
  for (const [condition, option] of Object.entries(target)) {
    const chosen = condition === 'default' || conditions.includes(condition) ? choose(option, conditions) : undefined;
    if (chosen !== undefined) return chosen;
  }
  return undefined;
}
