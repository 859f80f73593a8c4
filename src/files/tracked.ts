/** Which files are the user's own, and which are packages. */
import { dirname, isAbsolute, join, relative, sep } from 'node:path';
import { options, projectRoot } from '../common/options';

type Matcher = (file: string) => boolean;

const ownRoot = dirname(__dirname) + sep;
const ownManifest = join(ownRoot, '..', 'package.json');
const PACKAGES = `${sep}node_modules${sep}`;
const developed: string[] = [];
const matchers = new WeakMap<readonly string[], Matcher>();

export function isRelmodFile(file: string): boolean {
  return file.startsWith(ownRoot) || file === ownManifest;
}

export function isTracked(file: string): boolean {
  if (options.check === 'off' || isRelmodFile(file) || !isAbsolute(file) || matchesGlobs(options.ignore, file))
    return false;
  return (
    !file.includes(PACKAGES) ||
    matchesGlobs(options.include, file) ||
    developed.some((dir) => file.startsWith(dir) && !file.includes(PACKAGES, dir.length - 1))
  );
}

/** Tracks an installed package's own files, and not those of the packages inside it. Returns whether that is news. */
export function trackFolder(dir: string): boolean {
  return !developed.includes(dir + sep) && developed.push(dir + sep) > 0;
}

/** Whether one of `globs` names `file`, or a folder that holds it. */
export function matchesGlobs(globs: readonly string[], file: string): boolean {
  if (globs.length === 0) return false;
  let matcher = matchers.get(globs);
  if (!matcher) {
    matchers.set(globs, () => false); // Loading picomatch asks whether picomatch is tracked.
    matchers.set(globs, (matcher = compile(globs)));
  }
  return matcher(file);
}

function compile(globs: readonly string[]): Matcher {
  const picomatch = require('picomatch') as typeof import('picomatch');
  const fromRoot = (path: string): string => relative(projectRoot, path).split(sep).join('/');
  const anyOf = (list: string[]): Matcher => {
    const bare = list.map((glob) => (isAbsolute(glob) ? fromRoot(glob) : glob.replace(/^\.\/|\/$/g, '')));
    return picomatch(
      bare.flatMap((glob) => (glob ? [glob, `${glob}/**`] : ['**'])),
      { dot: true },
    );
  };
  const wanted = anyOf(globs.filter((glob) => !glob.startsWith('!')));
  const excepted = anyOf(globs.filter((glob) => glob.startsWith('!')).map((glob) => glob.slice(1)));
  return (file) => {
    const name = fromRoot(file);
    return wanted(name) && !excepted(name);
  };
}
