/** The compilers that may load ahead. This is the only code of a package that runs without `--preload`. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { withSlashes } from '../../common/paths';
import { loadedModules } from '../../loader/ahead/commonjs';
import { importFromCwd, importedUrls, nodeOption } from '../../loader/ahead/es-modules';
import { preload } from '../../loader/ahead/hold-main';

/** These hook into `require` after the save, in their real order, and only then read their settings. */
const REGISTER = /\/node_modules\/(ts-node|@babel\/register|@swc\/register|@swc-node\/register)\//;
/** The packages that do their work. Loading one reads no settings and changes nothing else. */
const LIBRARY =
  /\/node_modules\/(typescript|@swc\/core[^/]*|@babel\/(?!register|node|runtime|polyfill)[^/]+)\/(?!.*node_modules)/;
/** The entry of each of those packages. */
const LIBRARY_MAIN = /\/(typescript\/lib\/typescript|@swc\/core\/index|@babel\/[^/]+\/lib\/index)\.js$/;

const matches = (pattern: RegExp, file: string): boolean => pattern.test(withSlashes(file));

/** The libraries among `files` that a compiler has used. */
export function compilerLibraries(files: string[]): string[] {
  if (!files.some((file) => matches(REGISTER, file))) return [];
  return files.filter((file) => matches(LIBRARY_MAIN, file) && matches(LIBRARY, file));
}

export function loadLibrary(file: string): void {
  const modules = loadedModules();
  const before = new Set(Object.keys(modules));
  createRequire(file)(file);
  // The program gets its own copy of a package such as `debug`, which reads the environment as it loads.
  for (const each of Object.keys(modules)) if (!before.has(each) && !matches(LIBRARY, each)) delete modules[each];
}

export const isTsx = (specifier: string): boolean => specifier === 'tsx' || specifier === 'tsx/cjs';

/**
 * If tsx is the user's first preload, returns a function that loads it. Node later finds it in its cache. tsx reads its
 * settings as it loads, and an earlier preload might change them. `tsx/esm` reads them in a thread, where we cannot stamp
 * them. `requires` are the `-r` preloads, which come before those of `--import`.
 */
export function tsxLoader(requires: string[]): (() => Promise<void> | void) | undefined {
  const [first] = requires;
  if (first !== undefined) return isTsx(first) ? (): void => preload([first]) : undefined;
  const isFirst = nodeOption('--import')[0] === 'tsx' && nodeOption('--experimental-loader').length === 0;
  return isFirst ? (): Promise<void> => importFromCwd('tsx') : undefined;
}

let isEsbuildStarted = false;

/** tsx starts esbuild at the first file that is not in its cache, which takes far longer than compiling that file. */
export async function startEsbuild(): Promise<void> {
  const modules = loadedModules();
  const tsx = Object.keys(modules).find((file) => matches(/\/node_modules\/tsx\/dist\//, file));
  if (!tsx || isEsbuildStarted) return;
  isEsbuildStarted = true;
  (createRequire(tsx)('esbuild') as typeof import('esbuild')).transformSync('let a: 1', { loader: 'ts' });
  if (!importedUrls().some((url) => url.includes('/tsx/dist/'))) return;
  // Its hooks for `import` may run in a thread that has an esbuild of its own.
  const folder = mkdtempSync(join(tmpdir(), 'relmod-'));
  try {
    writeFileSync(join(folder, 'empty.mts'), '');
    await importFromCwd(pathToFileURL(join(folder, 'empty.mts')).href);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
