/** Lists the files of the project whose changes count, whether or not a spec is known to use them. */
import { closeSync, fstatSync, openSync, readSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { projectRoot } from '../../common/options';
import { walkFolders } from '../../files/folders';
import { kindOnDisk } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { TEMPORARY_FILE } from '../../files/watcher';
import { reachable } from '../../graph/walk';
import { INSTALL_RECORDS, LOCKFILES } from '../../resolve/lockfiles';
import { SOURCE } from '../../scan/targets';
import { isConfiguration } from './file-kinds';
import { ignoredAmong } from './git';

const TOOL_FOLDERS = /^(node_modules|\.git|\.hg|\.svn|\.idea|\.yarn|\.nyc_output)$/;
const OUTPUT_TAIL_BYTES = 4096;

export const isToolFolder = (dir: string): boolean => TOOL_FOLDERS.test(basename(dir));

/** The project's folder, and those of the linked packages that it can require, such as the rest of a workspace. */
export function projectFolders(): string[] {
  const cwd = process.cwd();
  const top = cwd.startsWith(projectRoot + sep) ? projectRoot : cwd;
  return [top, ...[...reachable([cwd], linksAbove)].filter((dir) => !(dir + sep).startsWith(top + sep))];
}

/** The files in which the project, or a workspace above it, says what is installed. Most of them do not exist. */
export function installFiles(): string[] {
  const folders = [projectRoot];
  for (let dir = projectRoot; dirname(dir) !== dir; dir = dirname(dir)) {
    if (kindOnDisk(join(dirname(dir), 'package.json'))) folders.push(dirname(dir));
  }
  const names = ['package.json', ...LOCKFILES, ...INSTALL_RECORDS.map((name) => join('node_modules', name))];
  return folders.flatMap((dir) => names.map((name) => join(dir, name)));
}

export function filesIn(folders: readonly string[]): string[] {
  return folders
    .flatMap((dir) => [...walkFolders(dir, (path) => !isToolFolder(path))])
    .flatMap(({ path, entries }) =>
      [...entries].filter(([name, kind]) => kind !== 'folder' && !isNoise(name)).map(([name]) => path + sep + name),
    );
}

export function isNoise(name: string): boolean {
  return name === '.git' || TEMPORARY_FILE.test(name);
}

/**
 * Of the files that git ignores, only code, configuration and mocha's `--watch-files` count. Code may be the output of a
 * build, and the rest are logs and such.
 */
export function withoutIgnored(files: readonly string[], watchFiles: readonly string[]): string[] {
  const ignored = ignoredAmong(files.filter((file) => !SOURCE.test(file) && !isConfiguration(file)));
  return files.filter((file) => !ignored.has(file) || matchesGlobs(watchFiles, file));
}

/** Whether this command's output goes to `file`, as with `> out.txt` or `2>&1 | tee out.log`. */
export function isOwnOutput(file: string): boolean {
  try {
    const { dev, ino, size } = statSync(file);
    if ([1, 2].map((fd) => fstatSync(fd)).some((stream) => stream.dev === dev && stream.ino === ino)) return true;
    if (!/\.(txt|log|out|tap)$/.test(file) || !fstatSync(2).isFIFO()) return false;
    const tail = Buffer.alloc(OUTPUT_TAIL_BYTES);
    const fd = openSync(file, 'r');
    try {
      readSync(fd, tail, 0, OUTPUT_TAIL_BYTES, Math.max(0, size - OUTPUT_TAIL_BYTES));
    } finally {
      closeSync(fd);
    }
    return /^relmod: /m.test(tail.toString());
  } catch {
    return false;
  }
}

function linksAbove(dir: string): string[] {
  return [...linksIn(join(dir, 'node_modules')), ...(dirname(dir) === dir ? [] : linksAbove(dirname(dir)))];
}

function linksIn(dir: string): string[] {
  try {
    return readdirSync(dir, { withFileTypes: true }).flatMap((entry) => {
      const path = join(dir, entry.name);
      if (entry.name.startsWith('@')) return linksIn(path);
      const target = entry.isSymbolicLink() && kindOnDisk(path) === 'folder' ? realpathSync(path) : undefined;
      return target !== undefined && isTracked(join(target, 'package.json')) ? target : [];
    });
  } catch {
    return [];
  }
}
