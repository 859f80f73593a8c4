/** Resolves specifiers for the static graph: by Node's rules first, then by those of TypeScript loaders. */
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type ImportKind, isPath, namesFolder, resolution } from '../resolve/resolution';

export const SOURCE = /\.[cm]?[jt]sx?$/;
const TYPESCRIPT = /\.[cm]?tsx?$/;
const SOURCES_OF: Record<string, string[]> = {
  '.js': ['.ts', '.tsx'],
  '.jsx': ['.tsx'],
  '.mjs': ['.mts'],
  '.cjs': ['.cts'],
};
const TS_EXTENSIONS = ['.ts', '.tsx'];
const OTHER_EXTENSIONS = ['.jsx', '.mts', '.cts', '.mjs', '.cjs'];

/** Converts an `import` specifier, which is a URL and may be encoded or have a query, to a plain path. */
export function asPath(specifier: string, syntax: ImportKind): string {
  if (syntax === 'require') return specifier;
  try {
    if (specifier.startsWith('file:')) return fileURLToPath(specifier);
    return isPath(specifier) ? decodeURIComponent(specifier.replace(/[?#].*/s, '')) : specifier;
  } catch {
    return specifier;
  }
}

/**
 * The files that `specifier` may load, most likely first. If both `x.ts` and `x.js` exist, both are returned, because
 * loaders disagree on which one wins.
 */
export function targetsOf(dir: string, from: string, specifier: string, syntax: ImportKind): string[] {
  const find = (name: string): string | undefined => resolution(dir, name, syntax).read();
  const nodeFile = find(specifier);
  const fromTypeScript = TYPESCRIPT.test(from);
  if (nodeFile !== undefined && !(fromTypeScript && isPath(specifier))) return [nodeFile];
  for (const name of candidateNames(
    specifier,
    nodeFile === undefined ? [...TS_EXTENSIONS, ...OTHER_EXTENSIONS] : TS_EXTENSIONS,
  )) {
    const file = find(name);
    if (file !== undefined) return nodeFile === undefined || nodeFile === file ? [file] : [file, nodeFile];
  }
  return nodeFile === undefined ? [] : [nodeFile];
}

function candidateNames(specifier: string, extensions: readonly string[]): string[] {
  const indexes = extensions.map((extension) => `${specifier.replace(/\/$/, '')}/index${extension}`);
  if (namesFolder(specifier)) return indexes;
  const written = extname(specifier);
  const sources = SOURCES_OF[written]?.map((extension) => specifier.slice(0, -written.length) + extension);
  return sources ?? [...extensions.map((extension) => specifier + extension), ...indexes];
}
