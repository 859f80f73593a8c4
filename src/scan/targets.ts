/** Resolves specifiers for the static graph: by Node's rules first, then by those of TypeScript loaders. */
import { createRequire } from 'node:module';
import { basename, dirname, extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { foldCase } from '../common/paths';
import { folderStamp } from '../files/stamp';
import { TYPESCRIPT } from '../parse/syntax-tree';
import { type ImportKind, isPath, namesFolder, resolution } from '../resolve/resolution';
import type { Aliases } from '../resolve/tsconfig-aliases';

export const DECLARATIONS = /\.d\.[cm]?ts$/;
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
 * The files that `specifier` may load, most likely first. If `from` is TypeScript and both `x.ts` and `x.js` exist, both
 * are returned, because loaders disagree on which one wins.
 */
export function targetsOf(dir: string, from: string, specifier: string, syntax: ImportKind): string[] {
  const find = (name: string): string | undefined => {
    const file = resolution(dir, name, syntax).read();
    return file && spelledAsOnDisk(file);
  };
  const nodeFile = find(specifier) ?? resolveWithYarn(dir, specifier);
  if (nodeFile !== undefined && !(TYPESCRIPT.test(from) && isPath(specifier))) return [nodeFile];
  const extensions = nodeFile === undefined ? [...TS_EXTENSIONS, ...OTHER_EXTENSIONS] : TS_EXTENSIONS;
  let file: string | undefined;
  for (const name of candidateNames(specifier, extensions)) file ??= find(name);
  return [...new Set([file, nodeFile])].filter((each) => each !== undefined);
}

/** Like `targetsOf`, with aliases. If both Node's rules and an alias give a file, either may load, so both are kept. */
export function targetsWithAliases(from: string, specifier: string, syntax: ImportKind, aliases: Aliases): string[] {
  const dir = dirname(from);
  const aliased = (isPath(specifier) ? [] : aliases(specifier)).flatMap((path) =>
    targetsOf(dir, from, path, 'require'),
  );
  return [...targetsOf(dir, from, specifier, syntax), ...aliased.filter((path) => !DECLARATIONS.test(path))];
}

/** On a disk that ignores case, `lib/User.js` opens `lib/user.js`. One file must have one name in the graph. */
export function spelledAsOnDisk(path: string): string {
  const [dir, name, cwd] = [dirname(path), basename(path), process.cwd()];
  // A drive letter has no spelling on disk, so use the working directory's.
  if (dir === path) return cwd.toLowerCase().startsWith(path.toLowerCase()) ? cwd.slice(0, path.length) : path;
  if (path === cwd) return path;
  const folder = folderStamp(spelledAsOnDisk(dir));
  folder.read();
  if (folder.entries.has(name) || !folder.kindOf(name)) return folder.path === dir ? path : join(folder.path, name);
  return join(folder.path, [...folder.entries.keys()].find((entry) => foldCase(entry) === foldCase(name)) ?? name);
}

/** Yarn's Plug'n'Play has no node_modules. It answers through Node's resolver, which it has replaced. */
function resolveWithYarn(dir: string, specifier: string): string | undefined {
  if (!process.versions.pnp || isPath(specifier)) return undefined;
  try {
    const load = createRequire(join(dir, 'index.js'));
    const file = load.resolve(specifier);
    // A workspace with peer dependencies is given a virtual path.
    return (load('pnpapi') as { resolveVirtual?(path: string): string | null }).resolveVirtual?.(file) ?? file;
  } catch {
    return undefined;
  }
}

function candidateNames(specifier: string, extensions: readonly string[]): string[] {
  const indexes = extensions.map((extension) => `${specifier.replace(/\/$/, '')}/index${extension}`);
  if (namesFolder(specifier)) return indexes;
  const written = extname(specifier);
  const sources = SOURCES_OF[written]?.map((extension) => specifier.slice(0, -written.length) + extension);
  return sources ?? [...extensions.map((extension) => specifier + extension), ...indexes];
}
