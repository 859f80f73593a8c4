/** Validates and normalizes the paths that users pass to the API. */
import { isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { badArgument } from './errors';

/** A string or a `file:` URL. `~` is the home folder. */
export type PathLike = string | URL;

/** Converts a path argument of `call` to a string, decoding a URL and expanding `~`. The result may be relative. */
export function pathText(call: string, path: unknown): string {
  const badPath = (): Error => badArgument(call, 'a path, as a string or a file: URL', path);
  let text = path;
  if (path instanceof URL || (typeof path === 'string' && /^file:\//i.test(path))) {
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
