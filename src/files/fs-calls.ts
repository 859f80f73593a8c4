/** What each function of `fs` does with the paths that it is given. */
import { Buffer } from 'node:buffer';
import { constants } from 'node:fs';
import { resolve } from 'node:path';
import { URL, fileURLToPath } from 'node:url';

/** To `read` a file, `list` a folder, test that a path `exists`, `write` (create, change or delete) it, or `watch` it. */
export type AccessKind = 'read' | 'list' | 'exists' | 'write' | 'watch';

/** For each function, what it does with its first argument, and with its second if that is a path too. */
const KINDS: Record<string, readonly AccessKind[]> = {
  readFile: ['read'],
  createReadStream: ['read'],
  openAsBlob: ['read'],
  open: ['read'],
  readdir: ['list'],
  opendir: ['list'],
  glob: ['list'],
  exists: ['exists'],
  access: ['exists'],
  stat: ['exists'],
  lstat: ['exists'],
  writeFile: ['write'],
  appendFile: ['write'],
  createWriteStream: ['write'],
  truncate: ['write'],
  unlink: ['write'],
  rm: ['write'],
  rmdir: ['write'],
  mkdir: ['write'],
  mkdtemp: ['write'],
  rename: ['write', 'write'],
  copyFile: ['read', 'write'],
  cp: ['read', 'write'],
  link: ['read', 'write'],
  symlink: ['exists', 'write'],
  watch: ['watch'],
  watchFile: ['watch'],
};

/** Most of these also have a form that ends in `Sync`, and one in `fs.promises`. */
export const FS_FUNCTIONS: readonly string[] = Object.keys(KINDS);

/** Stands for the characters that `mkdtemp` adds to a path, which are not known as the call begins. */
export const RANDOM_SUFFIX = 'XXXXXX';

export interface PathUse {
  /** Absolute, with symbolic links not resolved. For `glob`, the folder that the search starts from. */
  path: string;
  kind: AccessKind;
}

/** The paths that a call uses. `name` is one of `FS_FUNCTIONS`, or `loadEnvFile`. */
export function pathsUsedBy(name: string, args: readonly unknown[]): PathUse[] {
  if (name === 'loadEnvFile') return useOf(args[0] ?? '.env', 'read');
  if (name === 'glob') return useOf(optionOf(args[1], 'cwd') ?? '.', 'list');
  if (name === 'mkdtemp') return useOf(String(args[0]) + RANDOM_SUFFIX, 'write');
  if (name === 'open') return kindsOfOpen(args[1]).flatMap((kind) => useOf(args[0], kind));
  return (KINDS[name] ?? []).flatMap((kind, index) => useOf(args[index], kind));
}

/** Whether the call covers everything under its folder. */
export function isRecursive(name: string, args: readonly unknown[]): boolean {
  return name === 'glob' || optionOf(args[name === 'cp' ? 2 : 1], 'recursive') === true;
}

const optionOf = (options: unknown, name: string): unknown => (options as Record<string, unknown> | undefined)?.[name];

function useOf(argument: unknown, kind: AccessKind): PathUse[] {
  const path = pathIn(argument);
  return path === undefined || isVirtualFile(path) ? [] : [{ path, kind }];
}

/** `r+` and `a+` can read what the file holds already. `w+` empties it first. */
function kindsOfOpen(flags: unknown): AccessKind[] {
  if (typeof flags === 'number') {
    if (flags & constants.O_RDWR) return ['read', 'write'];
    return flags & constants.O_WRONLY ? ['write'] : ['read'];
  }
  if (typeof flags !== 'string' || !/[wa+]/.test(flags)) return ['read'];
  return flags.includes('+') && !flags.includes('w') ? ['read', 'write'] : ['write'];
}

/** The absolute path that an argument of `fs` names. Returns undefined for a file descriptor or an invalid value. */
function pathIn(argument: unknown): string | undefined {
  try {
    if (argument instanceof URL) return fileURLToPath(argument);
    return typeof argument === 'string' || Buffer.isBuffer(argument) ? resolve(String(argument)) : undefined;
  } catch {
    return undefined; // The URL is not a file's, or the working directory has been deleted. Node reports that.
  }
}

/** Whether `path` is a device, or a file that the kernel makes up as it is read. */
const isVirtualFile = (path: string): boolean => /^\/(dev|proc|sys)\/(?!shm\/)/.test(path);

/** The patterns in the arguments of `fs.glob`. */
export function globsIn(args: readonly unknown[]): string[] {
  return [args[0]].flat().filter((glob): glob is string => typeof glob === 'string' && glob !== '');
}
