/**
 * Works with Node's ES module loader. That loader caches each URL forever, so a module can only run again under a new
 * URL, such as `x.mjs?v=02`. A resolve hook points each import at the current version of its file.
 */
import Module from 'node:module';
import { extname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { fileStamp } from '../files/stamp';
import { packageTypeOf } from '../resolve/package-type';
import { type Resolved, exactRequest, loader, registerHooks } from './node';

/** Resolves one import. `next` calls the hooks that were registered earlier, and then Node. */
export type ImportHook = (specifier: string, parentUrl: string | undefined, next: () => Resolved) => Resolved;

type Namespace = Record<string, unknown>;

let virtualCount = 0;

/** True from Node 22.15, which has both `registerHooks` and `require` of ES modules. */
export const canReloadEsm: boolean = registerHooks !== undefined && process.features.require_module === true;

export function hookImports(hook: ImportHook): void {
  registerHooks?.({
    resolve(specifier, context, next) {
      if (![...context.conditions].includes('import')) return next(specifier, context);
      return hook(specifier, context.parentURL, () => next(specifier, context));
    },
  });
}

/** The URL of one version of `file`. The leading zero in `?v=02` avoids a clash with a user's own `?v=2`. */
export function versionedUrl(file: string, version: number): string {
  return `${pathToFileURL(file).href}${version > 0 ? `?v=0${version}` : ''}`;
}

/** The reverse of `versionedUrl`. Returns `undefined` for other schemes, and for a user's own query or fragment. */
export function parseUrl(url: string | undefined): { file: string; version: number } | undefined {
  const match = url === undefined ? null : /^(file:[^?#]*)(?:\?v=0(\d+))?$/.exec(url);
  return match?.[1] ? { file: fileURLToPath(match[1]), version: Number(match[2] ?? 0) } : undefined;
}

/** Whether `file` is written as an ES module, going by its last stamp. */
export function looksLikeEsm(file: string): boolean {
  const extension = extname(file);
  if (extension === '.mjs' || extension === '.mts') return true;
  if (extension !== '.js' && extension !== '.ts' && extension !== '') return false;
  return fileStamp(file).hints.esm || packageTypeOf(file).value === 'module';
}

/** Names that occur in the source of Node's own handler for `.js` files, in one version of Node or another. */
const NODE_HANDLER_TEXT = /\b(?:packageJsonReader|readPackageScope|loadSource|getMaybeCachedSource)\b/;
/** The entry of `require.extensions` that was found to be Node's own. Remembering it saves reading its source again. */
let nodeHandler: unknown;

/** Whether `require` hands `file` to a compiler, such as tsx, ts-node or Babel, and not to Node's own loader. */
export function isCompiled(file: string): boolean {
  const handler = loader._extensions[extname(file)] ?? loader._extensions['.js'];
  if (handler !== nodeHandler && NODE_HANDLER_TEXT.test(String(handler))) nodeHandler = handler;
  return handler !== nodeHandler;
}

/**
 * Loads the ES module at `url` synchronously, and returns the exports that `require` would. `require` itself accepts
 * only a path, so it would always return the first version.
 */
export function requireUrl(url: string): unknown {
  const from = `from ${JSON.stringify(url)};`;
  const namespace = runVirtual(`export * as namespace ${from}`).namespace as Namespace;
  if ('module.exports' in namespace) return namespace['module.exports'];
  if (!('default' in namespace) || '__esModule' in namespace) return namespace;
  // As `require` does, mark a module that has a default export, so that compiled code finds that export.
  return runVirtual(`export * ${from} export { default } ${from} export const __esModule = true;`);
}

/** Like `requireUrl`, but allows top-level await. The object around `exports` keeps an export named `then` from being awaited. */
export async function importUrl(url: string): Promise<{ exports: unknown }> {
  const namespace = (await import(url)) as Namespace;
  return { exports: 'module.exports' in namespace ? namespace['module.exports'] : namespace };
}

/**
 * Adds the file and line to the stack of an ES module's syntax error. Node hides them unless the error is uncaught, but
 * throwing the error through `vm` makes Node add them.
 */
export function withSourceLocation(error: unknown): unknown {
  if (!(error instanceof SyntaxError)) return error;
  if (!/^SyntaxError: .*\n\s+at compileSourceTextModule /.test(error.stack ?? '')) return error;
  try {
    (require('node:vm') as typeof import('node:vm')).runInNewContext('throw error', { error });
  } catch {
    // The same error is caught here, now with the location in its stack.
  }
  return error;
}

/** Runs `source` as an ES module that has no file, and returns its exports. */
function runVirtual(source: string): Namespace {
  const name = `${__filename}.virtual-${++virtualCount}.mjs`;
  const virtual = new Module(name) as NodeJS.Module & { _compile(source: string, name: string, format: string): void };
  virtual.filename = name;
  virtual._compile(source, name, 'module');
  return virtual.exports as Namespace;
}

/** Adds an ES module to `require.cache`, as `require` would, so that a plain `require` gets the same version. */
export function cacheExports(file: string, exports: unknown): void {
  loader._cache[file] = Object.assign(new Module(file), { filename: file, exports, loaded: true });
}

/**
 * Whether `entry` is a placeholder. The ES loader caches one for each CommonJS file whose export names it has read but
 * which has not run yet.
 */
export function isPending(entry: NodeJS.Module | undefined): boolean {
  return entry?.loaded === false && Array.isArray(entry.paths);
}

/**
 * Runs the file of a placeholder (see `isPending`). No parent is passed, or Node could find the placeholder through a cached resolution and
 * treat the call as a circular require.
 */
export function runPending(file: string): unknown {
  return loader._load(exactRequest(file), undefined, false);
}
