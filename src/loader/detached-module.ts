/** Modules that are in no cache: for code that has no module of its own, and for private copies. */
import Module, { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { locate, notFoundError } from './locate';
import { type Parent, loader } from './node';

/** A module that can `require` as `file` would. The file need not exist, and is not run. */
export function createDetachedModule(file: string): NodeJS.Module {
  return Object.assign(new Module(file), { filename: file, paths: loader._nodeModulePaths(dirname(file)) });
}

/** The `require` that Node would give `entry`. It calls `entry.require`, whatever that is at the time. */
export function requireOf(entry: NodeJS.Module): NodeJS.Require {
  return Object.assign((specifier: string): unknown => entry.require(specifier), createRequire(entry.filename));
}

/** Runs `file` as the module `entry`, through `require.extensions` and past every hook on `Module._load`. */
export function runAs(entry: NodeJS.Module, file: string): void {
  (entry as NodeJS.Module & { load(file: string): void }).load(file);
}

/**
 * The file that a `require` would find in a fresh process, be it tracked or not. `undefined` for a built-in, and
 * where the real `require` is sure to throw by itself.
 */
export function requiredFile(specifier: string, parent: Parent): string | undefined {
  if (isBuiltin(specifier) || specifier.startsWith('node:')) return undefined;
  const location = locate(specifier, parent, false, true);
  if (!location) return loader._resolveFilename(specifier, parent);
  if (location.file === undefined && location.nodeIsStale) throw notFoundError(location, parent);
  return location.file;
}
