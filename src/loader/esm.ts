/**
 * Node's ES module loader. It never forgets a URL, so a module runs again only under a new one: `x.mjs?v=02`.
 * A resolve hook gives each import the current version of its file.
 */
import Module from 'node:module';
import { extname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { fileStamp } from '../files/stamp';
import { packageTypeOf } from '../resolve/package-type';
import { loader } from './node';

export interface Resolved {
  url: string;
  shortCircuit?: boolean;
}

/** `next` asks Node, and the hooks before ours. */
export type ImportHook = (specifier: string, parentUrl: string | undefined, next: () => Resolved) => Resolved;

interface Context {
  parentURL?: string;
  conditions: Iterable<string>;
}

type ResolveHook = (
  specifier: string,
  context: Context,
  next: (specifier: string, context: Context) => Resolved,
) => Resolved;
type Namespace = Record<string, unknown>;

const { registerHooks } = Module as { registerHooks?: (hooks: { resolve: ResolveHook }) => unknown };
const VIRTUAL = `${__filename}.virtual-`;
let virtuals = 0;

/** From Node 22.15. */
export const canReloadEsm: boolean = registerHooks !== undefined && process.features.require_module === true;

export function hookImports(hook: ImportHook): void {
  const virtualUrl = pathToFileURL(VIRTUAL).href;
  registerHooks?.({
    resolve(specifier, context, next) {
      if (![...context.conditions].includes('import')) return next(specifier, context);
      const { parentURL } = context;
      if (parentURL?.startsWith(virtualUrl) || parentURL === pathToFileURL(__filename).href)
        return next(specifier, context);
      return hook(specifier, parentURL, () => next(specifier, context));
    },
  });
}

/** The leading zero keeps our versions apart from those that users count themselves. */
export function versionedUrl(file: string, version: number): string {
  return `${pathToFileURL(file).href}${version > 0 ? `?v=0${version}` : ''}`;
}

/** `undefined` for what is no file, or has a query or fragment of the user's own. */
export function parseUrl(url: string | undefined): { file: string; version: number } | undefined {
  const match = url === undefined ? null : /^(file:[^?#]*)(?:\?v=0(\d+))?$/.exec(url);
  return match?.[1] ? { file: fileURLToPath(match[1]), version: Number(match[2] ?? 0) } : undefined;
}

/** Whether `file` is written as an ES module, going by its last stamp. */
export function looksLikeEsm(file: string): boolean {
  const extension = file.endsWith('.js') ? '.js' : extname(file);
  if (extension === '.mjs' || extension === '.mts') return true;
  if (extension !== '.js' && extension !== '.ts' && extension !== '') return false;
  return fileStamp(file).hints.esm || packageTypeOf(file)?.value === 'module';
}

/** Whether `require` hands `file` to a compiler, such as tsx, ts-node or Babel, and not to Node's own loader. */
export function isCompiled(file: string): boolean {
  const handler = loader._extensions[extname(file)] ?? loader._extensions['.js'];
  return !/\b(?:packageJsonReader|readPackageScope|loadSource|getMaybeCachedSource)\b/.test(String(handler));
}

/** What `require` would give for the ES module at `url`. `require` itself goes by the file's name, and so to the first version. */
export function requireUrl(url: string): unknown {
  const from = `from ${JSON.stringify(url)};`;
  const namespace = runVirtual(`export * as namespace ${from}`).namespace as Namespace;
  if ('module.exports' in namespace) return namespace['module.exports'];
  if (!('default' in namespace) || '__esModule' in namespace) return namespace;
  return runVirtual(`export * ${from} export { default } ${from} export const __esModule = true;`);
}

export async function importUrl(url: string): Promise<{ exports: unknown }> {
  const namespace = (await import(url)) as Namespace;
  return { exports: 'module.exports' in namespace ? namespace['module.exports'] : namespace };
}

/** An ES module's syntax error keeps its file and line hidden, for Node to print if it is uncaught. `vm` brings them out. */
export function withSourceLocation(error: unknown): unknown {
  if (!(error instanceof SyntaxError) || !/^SyntaxError: .*\n\s+at compileSourceTextModule /.test(error.stack ?? ''))
    return error;
  try {
    (require('node:vm') as typeof import('node:vm')).runInNewContext('throw error', { error });
  } catch {
    // It is the same error, with its stack filled in.
  }
  return error;
}

function runVirtual(source: string): Namespace {
  const name = `${VIRTUAL}${++virtuals}.mjs`;
  const virtual = new Module(name) as NodeJS.Module & { _compile(source: string, name: string, format: string): void };
  virtual.filename = name;
  virtual._compile(source, name, 'module');
  return virtual.exports as Namespace;
}

/** Enters an ES module in `require.cache`, as `require` would have, so that plain `require` shares it. */
export function cacheExports(file: string, exports: unknown): void {
  loader._cache[file] = Object.assign(new Module(file), { filename: file, exports, loaded: true });
}

/** The ES loader leaves an empty cache entry for each CommonJS file whose export names it has read, until that runs. */
export function isPending(entry: NodeJS.Module | undefined): boolean {
  return entry?.loaded === false && Array.isArray(entry.paths);
}

/** Asked with a parent, Node could find the pending entry by an old resolution, and take it for a cycle. */
export function runPending(file: string): unknown {
  loader._pathCache[`${file}\0`] = file;
  return loader._load(file, undefined, false);
}
