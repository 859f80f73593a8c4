import { basename, resolve } from 'node:path';

export function isEnvFile(path: string): boolean {
  return /^\.env($|\.)|\.env$/.test(basename(path));
}

/** The files that Node's `--env-file` flags name. */
export function envFilesIn(flags: readonly string[]): string[] {
  return flags.flatMap((flag, index) => {
    const found = /^--env-file(?:-if-exists)?(?:=(.+))?$/.exec(flag);
    const file = found && (found[1] ?? flags[index + 1]);
    return file ? [resolve(file)] : [];
  });
}
