/** Which paths a call to `fs` reads or writes. */
import { Buffer } from 'node:buffer';
import { constants } from 'node:fs';
import { resolve } from 'node:path';
import { URL, fileURLToPath } from 'node:url';

/** The functions that read the file or folder that their first argument names. */
export const READ_FUNCTIONS = [
  'readFile',
  'readFileSync',
  'createReadStream',
  'readdir',
  'readdirSync',
  'opendir',
  'opendirSync',
];

/** For each function that writes, the positions of the arguments that name the paths it changes. */
const PATH_ARGUMENTS: Record<string, number[]> = {
  writeFile: [0],
  appendFile: [0],
  truncate: [0],
  unlink: [0],
  rm: [0],
  rmdir: [0],
  mkdir: [0],
  open: [0],
  copyFile: [1],
  cp: [1],
  rename: [0, 1],
};

/** Each of these also has a form that ends in `Sync`. */
export const WRITE_FUNCTIONS = Object.keys(PATH_ARGUMENTS);

/** The absolute path that an argument of `fs` names. Returns undefined for a file descriptor or an invalid value. */
export function pathIn(argument: unknown): string | undefined {
  if (argument instanceof URL) return argument.protocol === 'file:' ? fileURLToPath(argument) : undefined;
  return typeof argument === 'string' || Buffer.isBuffer(argument) ? resolve(String(argument)) : undefined;
}

export function opensToWrite(flags: unknown): boolean {
  if (typeof flags === 'number') return (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0;
  return typeof flags === 'string' && /[wa+]/.test(flags);
}

export function pathsWrittenBy(name: string, args: readonly unknown[]): string[] {
  if (name === 'open' && !opensToWrite(args[1])) return [];
  return PATH_ARGUMENTS[name]?.flatMap((index) => pathIn(args[index]) ?? []) ?? [];
}

/** Whether `path` is a device, or a file that the kernel makes up as it is read. */
export const isVirtualFile = (path: string): boolean => /^\/(dev|proc|sys)\//.test(path);
