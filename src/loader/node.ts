/** Types for Node's private CommonJS loader. `spec/node-assumptions.spec.ts` tests the behaviour that we rely on. */
import Module from 'node:module';
import { isAbsolute } from 'node:path';

export type Parent = NodeJS.Module | null | undefined;
export type Load = (this: unknown, request: string, parent: Parent, isMain?: boolean, ...rest: unknown[]) => unknown;

interface PrivateLoader {
  _load: Load;
  _cache: Record<string, NodeJS.Module | undefined>;
  _pathCache: Record<string, string | undefined>;
  _extensions: Record<string, unknown>;
  _resolveFilename(request: string, parent: Parent, isMain?: boolean): string;
  _findPath: unknown;
  _nodeModulePaths(dir: string): string[];
  prototype: object;
}

export const loader = Module as unknown as PrivateLoader;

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

let mainEsModule: string | null | undefined;

/** The main script's file, whether it is CommonJS or an ES module. */
export function mainFile(): string | undefined {
  const main = mainModule();
  if (main) return main.filename;
  if (mainEsModule === undefined) mainEsModule = entryFile() ?? null;
  return mainEsModule ?? undefined;
}

/** The file that Node would load for `specifier`, if it finds one. */
export function resolveFile(specifier: string, parent: Parent): string | undefined {
  try {
    return loader._resolveFilename(specifier, parent, false);
  } catch {
    return undefined;
  }
}

/** The objects whose properties a tool replaces to hook into `require`. */
export function loaderObjects(): object[] {
  return [loader, loader.prototype, loader._extensions];
}
