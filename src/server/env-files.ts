import { basename, resolve } from 'node:path';
import { fileStamp } from '../files/stamp';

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

/** For each `--env-file`, a string that changes when the file does. It reveals nothing of the content. */
export function envFileVersions(flags: readonly string[]): string[] {
  return envFilesIn(flags).map((file) => {
    const stamp = fileStamp(file);
    return stamp.readFresh() === undefined ? 'missing' : String(stamp.ctime);
  });
}
