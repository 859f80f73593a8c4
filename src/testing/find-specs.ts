/** Finds the spec files for a file, a folder or a glob. */
import fs from 'node:fs';
import { basename, dirname, extname, join, parse, resolve, sep } from 'node:path';
import { RelmodError, describeValue, notFound, unreadable } from '../common/errors';
import { displayPath } from '../common/messages';
import { pathText } from '../common/paths';
import { folderStamp, kindOnDisk, readSource } from '../files/stamp';
import { extensions, pathLookup } from '../handles/entries';
import { callingDirectory, entryOf } from '../handles/targets';

interface Specs {
  /** The folder where the search started. */
  dir: string;
  label: string;
  files: string[];
  isOneFile?: true;
}

const { realpathSync } = fs;

const SPEC_NAME = /[._-](spec|test)\.\w+$/;
/** A call such as `describe('…'`, or the definition of a method, a field or an export such as `testAdd`. */
const SPEC_TEXT = [
  /(?<![\w$.])(describe|it|suite|test)(\.only|\.skip)?\(\s*['"`]/,
  /(?<![\w$.])test[A-Z_\d]\w*\s*(\([^()]*\)\s*[{:]|[=:]\s*(async\b|function\b|(\([^()]*\)|[\w$]+)\s*=>))/,
  /\bexports\.test[A-Z_\d]/,
];
const IN_FIXTURES = /(^|\/)_*fixtures?_*\//;

const looksLikeSpec = (text: string): boolean => SPEC_TEXT.some((pattern) => pattern.test(text));
export const isIndex = (file: string): boolean => basename(file, extname(file)) === 'index';

/** A path that exists is never read as a glob. */
export function findSpecs(call: string, target: unknown): Specs {
  const text = typeof target === 'string' ? pathText(call, target) : '';
  if (/[*?[{(]/.test(text) && pathLookup(callingDirectory, text).readFresh() === undefined) return specsMatching(text);
  const { kind, path } = entryOf(call, target);
  const label = displayPath(path);
  if (kind === 'file') return { dir: dirname(path), label, files: [path], isOneFile: true };
  const files = specsInFolder(path);
  if (files.length > 0) return { dir: path, label, files };
  const message = `${call} found no spec files in ${label}. Pass a file, or a glob that matches them.`;
  throw new RelmodError('RELMOD_BAD_ARGUMENT', message);
}

/**
 * As in mocha, every module directly in `dir` is a spec. In a subfolder, or if `dir` has an index or a package.json,
 * many modules are not, and running one could start a server. There, only those that look like specs are taken.
 */
function specsInFolder(dir: string): string[] {
  const paths = modulesIn(dir, Infinity).filter((path) => !IN_FIXTURES.test(path));
  const index = paths.find((path) => !path.includes('/') && isIndex(path));
  const isPackage = kindOnDisk(join(dir, 'package.json')) !== undefined;
  const isSpec = (path: string): boolean =>
    path === index ||
    (!index && !isPackage && !path.includes('/')) ||
    SPEC_NAME.test(path) ||
    looksLikeSpec(readSource(join(dir, path)));
  return realFiles(dir, paths.filter(isSpec));
}

function specsMatching(glob: string): Specs {
  // Leading folders that exist are taken literally, since a name such as `app (copy)` is also a pattern.
  const { root } = parse(glob);
  const parts = glob.slice(root.length).split(sep === '/' ? '/' : /[\\/]/);
  let dir = resolve(callingDirectory(), root);
  while (parts.length > 1 && kindOnDisk(resolve(dir, parts[0] ?? '')) === 'folder')
    dir = resolve(dir, parts.shift() ?? '');
  const pattern = parts.join('/');
  const matches = (require('picomatch') as typeof import('picomatch'))(pattern || '*');
  const paths = modulesIn(dir, pattern.includes('**') ? Infinity : parts.length).filter((path) => matches(path));
  if (paths.length > 0) return { dir, label: glob, files: realFiles(dir, paths) };
  throw notFound(`No module matches ${describeValue(pattern)} in ${dir}. Check the pattern.`);
}

function realFiles(dir: string, paths: readonly string[]): string[] {
  return [...new Set(paths.map((path) => realpathSync.native(join(dir, path))))];
}

/** The sorted relative paths of the scripts up to `depth` levels below `dir`. `parents` stops a loop of links. */
function modulesIn(dir: string, depth: number, parents: readonly string[] = []): string[] {
  const real = realpathSync.native(dir);
  if (depth === 0 || parents.includes(real)) return [];
  const known = extensions();
  const folder = folderStamp(real);
  folder.readFresh();
  if (folder.error) throw unreadable(dir, folder.error);
  return [...folder.entries.keys()].sort().flatMap((name) => {
    if (/^\.|^node_modules$|\.(json|node|d\.[cm]?ts)$/.test(name)) return [];
    const kind = kindOnDisk(join(dir, name));
    if (kind !== 'folder') return kind === 'file' && known.includes(extname(name)) ? [name] : [];
    return modulesIn(join(dir, name), depth - 1, [...parents, real]).map((path) => `${name}/${path}`);
  });
}
