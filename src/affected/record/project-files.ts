/** Reads the project's files as a whole, for specs that could use any of them. */
import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { basename, join, sep } from 'node:path';
import { walkFolders } from '../../files/folders';
import { fileStamp, linkAt } from '../../files/stamp';
import { SOURCE } from '../../scan/targets';
import { ignoredAmong } from '../select/git';

const MAX_HASHED_BYTES = 1024 * 1024;
const TOOL_FOLDERS = /^(\.git|\.hg|\.svn|\.idea|\.yarn|\.nyc_output|coverage)$/;
const TAIL_BYTES = 4096;

/** A value that changes whenever the content does. For a link to a folder, that is the link's target. */
export function contentOf(path: string): string | undefined {
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) return linkAt(path).readFresh();
    return stats.size > MAX_HASHED_BYTES
      ? `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`
      : fileStamp(path).readFresh();
  } catch {
    return undefined;
  }
}

export function filesUnder(dir: string): string[] {
  return [...walkFolders(dir, (path) => !TOOL_FOLDERS.test(basename(path)))].flatMap(({ path, entries }) =>
    [...entries].filter(([, kind]) => kind !== 'folder').map(([name]) => join(path, name)),
  );
}

/** Of the files that git ignores, only code counts. It may be the output of a build, and the rest are logs and such. */
export function projectFiles(): string[] {
  const files = filesUnder(process.cwd());
  const ignored = ignoredAmong(files.filter((file) => !SOURCE.test(file)));
  return files.filter((file) => !ignored.has(file) && !file.endsWith(`${sep}.git`) && !isOwnOutput(file));
}

/** Whether this command's output goes to `file`, as with `> out.txt` or `2>&1 | tee out.log`. */
export function isOwnOutput(file: string): boolean {
  try {
    const { dev, ino, size } = statSync(file);
    if ([1, 2].map((fd) => fstatSync(fd)).some((stream) => stream.dev === dev && stream.ino === ino)) return true;
    if (!/(^|[\\/])[^.]*$|\.(txt|log|out|tap)$/.test(file) || !fstatSync(2).isFIFO()) return false;
    const tail = Buffer.alloc(TAIL_BYTES);
    const fd = openSync(file, 'r');
    try {
      readSync(fd, tail, 0, TAIL_BYTES, Math.max(0, size - TAIL_BYTES));
    } finally {
      closeSync(fd);
    }
    return /^relmod: (running|waiting) /m.test(tail.toString());
  } catch {
    return false;
  }
}
