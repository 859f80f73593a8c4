/** Node's private CommonJS loader, typed. `spec/node-assumptions.spec.ts` pins what we rely on. */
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

let mainEsModule: string | null | undefined;

/** The main script's file, whichever kind of module it is. */
export function mainFile(): string | undefined {
  const main = mainModule();
  if (main) return main.filename;
  if (mainEsModule === undefined) {
    try {
      mainEsModule = isAbsolute(process.argv[1] ?? '') ? require.resolve(process.argv[1] ?? '') : null;
    } catch {
      mainEsModule = null; // `node -e` puts the program's own arguments there.
    }
  }
  return mainEsModule ?? undefined;
}
