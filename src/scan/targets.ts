/** Where a specifier leads: by the engine's resolver, and where that finds nothing, by the rules of TypeScript's loaders. */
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
const TYPED = ['.ts', '.tsx'];
const OTHERS = ['.jsx', '.mts', '.cts', '.mjs', '.cjs'];

/** To `import`, a path is a URL: it may be encoded, and have a query. */
export function asPath(specifier: string, syntax: ImportKind): string {
  if (syntax === 'require') return specifier;
  try {
    if (specifier.startsWith('file:')) return fileURLToPath(specifier);
    return isPath(specifier) ? decodeURIComponent(specifier.replace(/[?#].*/s, '')) : specifier;
  } catch {
    return specifier;
  }
}

/** The files that it could be, the likeliest first. There are two when `x.ts` and `x.js` both exist: loaders differ. */
export function targetsOf(dir: string, from: string, specifier: string, syntax: ImportKind): string[] {
  const find = (name: string): string | undefined => resolution(dir, name, syntax).read();
  const plain = find(specifier);
  const typed = TYPESCRIPT.test(from);
  if (plain !== undefined && !(typed && isPath(specifier))) return [plain];
  for (const name of spellings(specifier, plain === undefined ? [...TYPED, ...OTHERS] : TYPED)) {
    const file = find(name);
    if (file !== undefined) return plain === undefined || plain === file ? [file] : [file, plain];
  }
  return plain === undefined ? [] : [plain];
}

function spellings(specifier: string, extensions: readonly string[]): string[] {
  const indexes = extensions.map((extension) => `${specifier.replace(/\/$/, '')}/index${extension}`);
  if (namesFolder(specifier)) return indexes;
  const written = extname(specifier);
  const sources = SOURCES_OF[written]?.map((extension) => specifier.slice(0, -written.length) + extension);
  return sources ?? [...extensions.map((extension) => specifier + extension), ...indexes];
}
