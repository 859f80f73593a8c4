/** Decides which files are tracked (the user's own code) and which are treated as packages. */
import { dirname, isAbsolute, join, relative, sep } from 'node:path';
import { options, projectRoot } from '../common/options';
import { relativeGlob, withSlashes } from '../common/paths';
import { folderStamp } from './stamp';

type Matcher = (file: string) => boolean;

const ownRoot = dirname(__dirname) + sep;
const ownManifest = join(ownRoot, '..', 'package.json');
const NODE_MODULES = `${sep}node_modules${sep}`;
const trackedPackages: string[] = [];
const matchers = new WeakMap<readonly string[], Matcher>();

export function isRelmodFile(file: string): boolean {
  return file.startsWith(ownRoot) || file === ownManifest;
}

export function isTracked(file: string): boolean {
  if (options.check === 'off' || isRelmodFile(file) || !isAbsolute(file)) return false;
  if (matchesGlobs(options.ignore, file)) return false;
  if (!file.includes(NODE_MODULES) || matchesGlobs(options.include, file)) return true;
  return trackedPackages.some((dir) => file.startsWith(dir) && !file.includes(NODE_MODULES, dir.length - 1));
}

/** Tracks an installed package's own files, but not its nested packages. Returns false if it was already tracked. */
export function trackFolder(dir: string): boolean {
  if (trackedPackages.includes(dir + sep)) return false;
  trackedPackages.push(dir + sep);
  return true;
}

/** Whether one of `globs` matches `file` or a folder that contains it. */
export function matchesGlobs(globs: readonly string[], file: string): boolean {
  if (globs.length === 0) return false;
  let matcher = matchers.get(globs);
  if (!matcher) {
    matchers.set(globs, () => false); // Stops recursion: requiring picomatch calls `isTracked`.
    matchers.set(globs, (matcher = compile(globs)));
  }
  return matcher(file);
}

function compile(globs: readonly string[]): Matcher {
  const picomatch = require('picomatch') as typeof import('picomatch');
  const anyOf = (list: string[]): Matcher =>
    picomatch(list.flatMap(withContents), { dot: true, nocase: ignoresCase() });
  const isIncluded = anyOf(globs.filter((glob) => !glob.startsWith('!')));
  const isExcluded = anyOf(globs.filter((glob) => glob.startsWith('!')).map((glob) => glob.slice(1)));
  return (file) => {
    const name = withSlashes(relative(projectRoot, file)).normalize();
    return isIncluded(name) && !isExcluded(name);
  };
}

/** Turns `./lib/` into `lib` and `lib/**`. */
function withContents(glob: string): string[] {
  const bare = relativeGlob(projectRoot, glob).replace(/^\.\/|\/$/g, '');
  return bare ? [bare.normalize(), `${bare.normalize()}/**`] : ['**'];
}

/** Whether the project's disk finds an entry under a spelling that it does not list. */
function ignoresCase(): boolean {
  const folder = folderStamp(projectRoot);
  folder.read();
  const upperCaseNames = [...folder.entries.keys()].map((name) => name.toUpperCase());
  return upperCaseNames.some((name) => !folder.entries.has(name) && folder.kindOf(name));
}
