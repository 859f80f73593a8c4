/** Decides which files are watched, from nodemon's `watch`, `ignore` and `ext`. */
import { basename, isAbsolute, join, relative, resolve } from 'node:path';
import picomatch from 'picomatch';
import { isInside, relativeGlob, withSlashes } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import type { NodemonOptions } from './args';

const IGNORED_FOLDERS = ['.git', '.nyc_output', '.sass-cache', 'bower_components', 'coverage', 'node_modules'];
const EVERYTHING = '*.*';
const GLOB_OPTIONS = { dot: true, nocase: process.platform === 'win32' };

interface Pattern {
  glob: string;
  test(path: string): boolean;
}

export interface WatchRules {
  watch: string[];
  ignore: string[];
  /** The folders to search, and single files. They need not exist yet. */
  roots: string[];
  matches(file: string): boolean;
  /** False if nothing in `folder` can match. */
  enters(folder: string): boolean;
}

/** With no `extensions`, all count. */
export function watchRules(options: NodemonOptions, extensions: string[], cwd: string): WatchRules {
  const given = options.watch === false ? [] : cleanRules(cwd, options.watch);
  const watch = given.filter((rule) => !rule.startsWith('!'));
  if (watch.length === 0 && options.watch !== false) watch.push(EVERYTHING);
  const ignore = [
    ...cleanRules(cwd, options.ignoreRoot ?? IGNORED_FOLDERS.map((name) => `**/${name}/**`)),
    ...cleanRules(cwd, options.ignore),
    ...given.filter((rule) => rule.startsWith('!')).map((rule) => rule.slice(1)),
  ];
  const roots = watch.map((rule) => resolve(cwd, kindOnDisk(resolve(cwd, rule)) ? rule : splitGlob(rule)[0]));
  const watched = watch.flatMap((rule) => patternsFor(rule, cwd));
  const ignored = ignore.flatMap((rule) => patternsFor(rule, cwd));
  const hasExtension = picomatch(extensions.length > 0 ? extensions.map((each) => `*.${each}`) : '*', GLOB_OPTIONS);
  // Names that start with a dot are skipped, unless a rule names one.
  const hasDotName = (path: string): boolean => /(^|[\\/])\.(?!\.([\\/]|$))/.test(relative(cwd, path));
  const isHidden = (path: string): boolean => hasDotName(path) && !roots.some(hasDotName);

  function matches(file: string): boolean {
    const name = basename(file);
    // A rule such as `.env` or `config/*.*` watches its files whatever their extension.
    const namesFile = (glob: string): boolean =>
      basename(glob) === name || (glob !== EVERYTHING && glob.endsWith(EVERYTHING));
    return (
      watched.some(({ test, glob }) => (hasExtension(name) || namesFile(glob)) && test(file)) &&
      roots.some((root) => isInside(root, file)) &&
      !isHidden(file) &&
      !ignored.some(({ test }) => test(file))
    );
  }

  function enters(folder: string): boolean {
    const coversAll = ({ test, glob }: Pattern): boolean => /\*\*(\/\*)?$/.test(glob) && test(join(folder, 'any'));
    return !isHidden(folder) && !ignored.some(coversAll);
  }

  return { watch, ignore, roots, matches, enters };
}

/** A `#` starts a comment, unless it follows a backslash. */
function cleanRules(cwd: string, rules: string | string[] = []): string[] {
  return [rules]
    .flat()
    .map((rule) => rule.replace(/(?<!\\)#.*/, '').replaceAll('\\#', '#'))
    .map((rule) => rule.trim().replace(/^(!?)(.*)/s, (_all, not: string, glob: string) => not + fromFolder(cwd, glob)))
    .map((rule) => (rule === '.' || rule === '.*' ? EVERYTHING : rule))
    .filter(Boolean);
}

/** An absolute rule may spell `cwd` in another case, and the names in `cwd` must not be taken for a pattern. */
function fromFolder(cwd: string, rule: string): string {
  const glob = relativeGlob(cwd, rule);
  if (!isAbsolute(rule) || isAbsolute(glob)) return glob;
  // `./` ties the rule to `cwd`. A slash at the end says that it is a folder.
  return `${/^\.\.(\/|$)/.test(glob) ? '' : './'}${glob}${glob && /[\\/]$/.test(rule) ? '/' : ''}`;
}

/** Splits `src/(auth)/*.js` into `src/(auth)` and `*.js`. The second part is empty if there is no pattern. */
function splitGlob(glob: string): [folder: string, rest: string] {
  const names = glob.split('/');
  const first = names.findIndex((name) => /[*?[{]|[+@!]\(/.test(name));
  return first < 0 ? [glob, ''] : [names.slice(0, first).join('/'), names.slice(first).join('/')];
}

function patternsFor(rule: string, cwd: string): Pattern[] {
  // A rule that is no folder now may name one that a build will create.
  const asFolder = pattern('**/*', (path) => pathFrom(resolve(cwd, rule), path));
  if (kindOnDisk(resolve(cwd, rule)) === 'folder') return [asFolder];
  // `logs/` and `logs/*` cover the folders inside too.
  let glob = rule.replace(/\/$/, '/*');
  if (/(?<!\*|\*\*\/)\*$/.test(glob) && !glob.includes('*.')) glob += '*/*';
  if (glob.startsWith('.') || isAbsolute(glob)) {
    const [folder, rest] = splitGlob(glob);
    const base = resolve(cwd, folder, rest ? '' : '..');
    return [asFolder, pattern(rest || basename(glob), (path) => pathFrom(base, path))];
  }
  // Any other rule matches at any depth, but not above the project: `tmp/*` would cover all of a project in /tmp.
  return [asFolder, { ...pattern(`**/${glob}`, (path) => relative(cwd, path).replace(/^(\.\.[\\/])+/, '')), glob }];
}

/** `nameOf` gives the part of a path that must match. */
function pattern(glob: string, nameOf: (path: string) => string | undefined): Pattern {
  // For nodemon, parentheses are text, except in a group such as `+(a|b)`.
  const isMatch = picomatch(glob.replace(/(?<![?*+@!\\])\(([^()]*)\)/g, '\\($1\\)'), GLOB_OPTIONS);
  return { glob, test: (path) => isMatch(withSlashes(nameOf(path) ?? '')) };
}

/** The rest of `path`, if it is `folder` or is inside it. */
function pathFrom(folder: string, path: string): string | undefined {
  return isInside(folder, path) ? relative(folder, path) : undefined;
}
