/** Which of the project's files count when they change, whether or not a spec uses them, and what kind each is. */
import { fstatSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, join, relative, sep } from 'node:path';
import { projectRoot } from '../../common/options';
import { CODE_FILE, ancestorsOf, isEnvFile, isInside } from '../../common/paths';
import { walkFolders } from '../../files/folders';
import { kindOnDisk } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { TEMPORARY_FILE } from '../../files/watcher';
import { reachable } from '../../graph/walk';
import { INSTALL_RECORDS, LOCKFILES } from '../../resolve/lockfiles';
import { ignoredAmong } from './git';

const CONFIGURATION =
  /^(\.mocharc\..*|mocha\.opts|package\.json|\.pnp\.c?js|[jt]sconfig(\..+)?\.json|\.(babel|swc)rc(\..*)?|babel\.config\..*)$/;
const FIXTURES = /(^|[\\/._-])(fixtures?|snapshots?|testdata)[\\/._-]/i;
const TOOL_FOLDERS = /^(node_modules|\.git|\.hg|\.svn|\.idea|\.yarn|\.nyc_output)$/;

export function isConfiguration(file: string): boolean {
  const name = basename(file);
  return CONFIGURATION.test(name) || isEnvFile(name) || LOCKFILES.includes(name) || INSTALL_RECORDS.includes(name);
}

/** Neither code nor configuration. */
export const isDataFile = (file: string): boolean => !CODE_FILE.test(file) && !isConfiguration(file);

/** In a list of changed files, `$PORT` stands for that environment variable. */
export const isVariable = (file: string): boolean => file.startsWith('$');
export const isInFixtures = (file: string): boolean => FIXTURES.test(relative(process.cwd(), file));
export const isDocument = (file: string): boolean => /\.(md|markdown)$/i.test(file) && !isInFixtures(file);
export const isToolFolder = (dir: string): boolean => TOOL_FOLDERS.test(basename(dir));

/** The project's folder, and those of the linked packages that it can require, such as the rest of a workspace. */
export function sourceFolders(): string[] {
  const cwd = process.cwd();
  const top = isInside(projectRoot, cwd) ? projectRoot : cwd;
  const linkedFrom = (dir: string): string[] => ancestorsOf(dir).flatMap((each) => linksIn(join(each, 'node_modules')));
  return [top, ...[...reachable([cwd], linkedFrom)].filter((dir) => !isInside(top, dir))];
}

/** The files in which the project, or a workspace above it, says what is installed. Most of them do not exist. */
export function installFiles(): string[] {
  const folders = ancestorsOf(projectRoot).filter(
    (dir) => dir === projectRoot || kindOnDisk(join(dir, 'package.json')),
  );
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

/** Whether an entry of a folder comes and goes without the user's saving anything. */
export function isNoise(name: string): boolean {
  return name === '.git' || TEMPORARY_FILE.test(name);
}

/**
 * Of the files that git ignores, only code, configuration and mocha's `--watch-files` count. Code may be the output of a
 * build, and the rest are logs and such.
 */
export function withoutIgnored(files: readonly string[], watchFiles: readonly string[]): string[] {
  const ignored = ignoredAmong(files.filter(isDataFile));
  return files.filter((file) => !ignored.has(file) || matchesGlobs(watchFiles, file));
}

/** Whether this command's output goes to `file`, as with `> out.txt`. */
export function isStdoutFile(file: string): boolean {
  try {
    const { dev, ino } = statSync(file);
    return [1, 2].map((fd) => fstatSync(fd)).some((stream) => stream.dev === dev && stream.ino === ino);
  } catch {
    return false;
  }
}

/** The real paths of the packages in `dir` that are links to the user's own code. */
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
