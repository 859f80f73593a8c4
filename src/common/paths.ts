/** Checks, compares and spells paths. Nothing here reads the disk. */
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { URL as NodeUrl, fileURLToPath } from 'node:url';
import { badArgument } from './errors';

/** A string or a `file:` URL. `~` is the home folder. */
export type PathLike = string | URL;

/** A JavaScript or TypeScript file, such as `a.js`, `a.mts` or `a.tsx`. */
export const CODE_FILE = /\.[cm]?[jt]sx?$/;

/** Such as `.env` or `.env.local`. */
export const isEnvFile = (file: string): boolean => /^\.env($|\.)/.test(basename(file));

export const isPathLike = (value: unknown): value is PathLike => typeof value === 'string' || value instanceof NodeUrl;

/** Converts a path argument of `call` to a string, decoding a URL and expanding `~`. The result may be relative. */
export function pathText(call: string, path: unknown): string {
  const badPath = (): Error => badArgument(call, 'a path, as a string or a file: URL', path);
  let text = path;
  if (path instanceof NodeUrl || (typeof path === 'string' && /^file:\//i.test(path))) {
    try {
      text = fileURLToPath(path);
    } catch {
      throw badPath();
    }
  }
  if (typeof text !== 'string' || text === '' || text.includes('\0')) throw badPath();
  if (!/^~($|[\\/])/.test(text)) return text;
  return join((require('node:os') as typeof import('node:os')).homedir(), text.slice(1) || '/');
}

/** `base` is a function because finding the calling file costs a stack trace. */
export function absolutePath(call: string, path: unknown, base: () => string): string {
  return resolveFrom(base, pathText(call, path));
}

export function resolveFrom(base: () => string, text: string): string {
  return isAbsolute(text) ? resolve(text) : resolve(base(), text);
}

/**
 * Spells a glob as picomatch needs it: with forward slashes, and relative to `folder` unless it is on another drive. On
 * Windows a backslash is always a separator, never an escape.
 */
export function relativeGlob(folder: string, glob: string): string {
  return withSlashes(isAbsolute(glob) ? relative(folder, glob) : glob);
}

export const withSlashes = (path: string): string => path.replaceAll(sep, '/');

/** Gives the same text for all the spellings that Windows or macOS takes for one name. */
export const foldCase = (name: string): string => name.normalize().toLowerCase();

export const isInPackage = (path: string): boolean => `${path}${sep}`.includes(`${sep}node_modules${sep}`);

/** Whether `path` is `folder`, or is somewhere below it. */
export function isInside(folder: string, path: string): boolean {
  const rest = relative(folder, path);
  return rest.split(sep)[0] !== '..' && !isAbsolute(rest);
}

/** `path`, and then each folder above it, up to the root. */
export function ancestorsOf(path: string): string[] {
  return dirname(path) === path ? [path] : [path, ...ancestorsOf(dirname(path))];
}
