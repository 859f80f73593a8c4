/** Modules that are not in `require.cache`, used for scripts, REPL cells and private copies of a module. */
import Module, { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { freshFile, locate } from './locate';
import { type Parent, loader } from './node';

/** A module that can `require` as `file` would. The file need not exist, and is not run. */
export function createDetachedModule(file: string): NodeJS.Module {
  return Object.assign(new Module(file), { filename: file, paths: loader._nodeModulePaths(dirname(file)) });
}

/** Creates the `require` function for `entry`. Each call looks up `entry.require`, so that can be replaced later. */
export function requireOf(entry: NodeJS.Module): NodeJS.Require {
  return Object.assign((specifier: string): unknown => entry.require(specifier), createRequire(entry.filename));
}

/** Runs `file` as the module `entry`. Goes through `require.extensions`, but skips hooks on `Module._load`. */
export function runAs(entry: NodeJS.Module, file: string): void {
  (entry as NodeJS.Module & { load(file: string): void }).load(file);
}

/** What `require.resolve` gives in `file`, which need not exist, or `undefined` where it would throw. */
export function tryResolve(specifier: string, file: string): string | undefined {
  try {
    return createRequire(file).resolve(specifier);
  } catch {
    return undefined;
  }
}

/**
 * The file that a `require` would load in a fresh process, whether tracked or not. Returns `undefined` for a built-in,
 * and when the real `require` will throw its own "not found" error.
 */
export function requiredFile(specifier: string, parent: Parent): string | undefined {
  if (isBuiltin(specifier) || specifier.startsWith('node:')) return undefined;
  const location = locate(specifier, parent, false, true);
  if (!location) return loader._resolveFilename(specifier, parent);
  return freshFile(location, parent);
}
