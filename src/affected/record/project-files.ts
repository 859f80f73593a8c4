/** Reads the project's files as a whole, for specs that could use any of them. */
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { projectRoot } from '../../common/options';
import { walkFolders } from '../../files/folders';
import { fileStamp, kindOnDisk, linkAt } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { SOURCE } from '../../scan/targets';
import { ignoredAmong } from '../select/git';
import { isOwnOutput } from './own-output';

const MAX_HASHED_BYTES = 1024 * 1024;
const TOOL_FOLDERS = /^(\.git|\.hg|\.svn|\.idea|\.yarn|\.nyc_output)$/;
/** What c8 and nyc put in `coverage/`. A folder of that name without any of these may hold source. */
const COVERAGE_REPORTS = [
  'tmp',
  'lcov.info',
  'lcov-report',
  'prettify.js',
  'coverage-final.json',
  'coverage-summary.json',
];
const OWNER_MAY_EXECUTE = 0o100;

/** A value that changes whenever the content does, or the right to execute it. For a link to a folder, that is the link's target. */
export function contentOf(path: string): string | undefined {
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) return linkAt(path).readFresh();
    if (stats.size > MAX_HASHED_BYTES) return `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
    const content = fileStamp(path).readFresh();
    return content !== undefined && stats.mode & OWNER_MAY_EXECUTE ? `${content} executable` : content;
  } catch {
    return undefined;
  }
}

function isToolFolder(dir: string): boolean {
  const name = basename(dir);
  return (
    TOOL_FOLDERS.test(name) || (name === 'coverage' && COVERAGE_REPORTS.some((each) => kindOnDisk(join(dir, each))))
  );
}

export function filesUnder(dir: string): string[] {
  return [...walkFolders(dir, (path) => !isToolFolder(path))].flatMap(({ path, entries }) =>
    [...entries].filter(([, kind]) => kind !== 'folder').map(([name]) => join(path, name)),
  );
}

/** Of the files that git ignores, only code counts. It may be the output of a build, and the rest are logs and such. */
export function projectFiles(): string[] {
  const cwd = process.cwd();
  const files = [
    ...new Set([cwd.startsWith(projectRoot + sep) ? projectRoot : cwd, ...linkedPackages()].flatMap(filesUnder)),
  ];
  const ignored = ignoredAmong(files.filter((file) => !SOURCE.test(file) && file.startsWith(cwd + sep)));
  return files.filter((file) => !ignored.has(file) && !file.endsWith(`${sep}.git`) && !isOwnOutput(file));
}

/** The folders of the linked packages that the project can require, such as the other packages of a workspace. */
export function linkedPackages(): string[] {
  return [...reachable([process.cwd()], linksAbove)].slice(1);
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
