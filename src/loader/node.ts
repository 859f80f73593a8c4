/** Node's private CommonJS loader, and its main script. `spec/node-assumptions.spec.ts` tests what we rely on. */
import Module from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { RelmodError } from '../common/errors';

export type Parent = NodeJS.Module | null | undefined;
export type Load = (this: unknown, request: string, parent: Parent, isMain?: boolean, ...rest: unknown[]) => unknown;

export type ResolveFilename = (
  this: unknown,
  request: string,
  parent: Parent,
  isMain?: boolean,
  options?: { paths?: unknown; conditions?: Iterable<string> },
) => string;

interface PrivateLoader {
  _load: Load;
  _cache: Record<string, NodeJS.Module | undefined>;
  _pathCache: Record<string, string | undefined>;
  _extensions: Record<string, unknown>;
  _resolveFilename: ResolveFilename;
  _resolveLookupPaths(request: string, parent: Parent): string[] | null;
  _findPath(request: string, paths: string[] | null, isMain?: boolean, conditions?: Iterable<string>): string | false;
  _nodeModulePaths(dir: string): string[];
  prototype: object;
}

export const loader = Module as unknown as PrivateLoader;

/** The folder that a module's relative specifiers start from. */
export const folderOf = (parent: Parent): string => (parent?.filename ? dirname(parent.filename) : process.cwd());

export interface Resolved {
  url: string;
  shortCircuit?: boolean;
}

interface ResolveContext {
  parentURL?: string;
  conditions: Iterable<string>;
}

type NextResolve = (specifier: string, context: ResolveContext) => Resolved;
type ResolveHook = (specifier: string, context: ResolveContext, next: NextResolve) => Resolved;

/** Exists from Node 22.15. */
export const { registerHooks } = Module as { registerHooks?(hooks: { resolve: ResolveHook }): { deregister(): void } };

/** Returns `file`, after seeding Node's path cache so that a request for it loads exactly that file. */
export const exactRequest = (file: string): string => (loader._pathCache[`${file}\0`] = file);

/** Jest loads modules with a loader of its own, so our hook would see no `require` and no edit would be noticed. */
export function assertNodeLoader(): void {
  if (process.env.JEST_WORKER_ID === undefined || require.cache === loader._cache) return;
  const advice = 'Use jest.resetModules() and require, or run this code in a child process.';
  throw new RelmodError(
    'RELMOD_UNSUPPORTED',
    `relmod cannot reload under Jest, which replaces Node's loader. ${advice}`,
  );
}

/** The module that Node treats as the main script now. */
export function mainModule(): NodeJS.Module | undefined {
  return process.mainModule;
}

/** The script named on Node's command line. There is none in the REPL or under `node -e`. */
export function entryFile(): string | undefined {
  const argument = process.argv[1] ?? '';
  try {
    return isAbsolute(argument) ? loader._resolveFilename(argument, null, true) : undefined;
  } catch {
    return undefined; // Under `node -e`, argv[1] is the program's own first argument.
  }
}

/** Found at the first use. It is `null` if there is no main script. */
let mainEsModule: string | null | undefined;

/** The main script's file, whether it is CommonJS or an ES module. */
export function mainFile(): string | undefined {
  const main = mainModule();
  if (main) return main.filename;
  if (mainEsModule === undefined) mainEsModule = entryFile() ?? null;
  return mainEsModule ?? undefined;
}

/** Runs `file` with no parent, and as `require.main`. */
export function runAsMain(file: string): unknown {
  return loader._load(file, null, true);
}

/** Calls `action` once the `-r` preloads have run, and before the entry does. */
export function beforeMain(action: () => void): void {
  const { runMain } = Module;
  Module.runMain = (...args): void => {
    Module.runMain = runMain;
    action();
    runMain(...args);
  };
}
