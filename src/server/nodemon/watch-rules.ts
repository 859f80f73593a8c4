/** Decides which files are watched, from nodemon's `watch`, `ignore` and `ext`. */
import { basename, isAbsolute, join, relative, resolve } from 'node:path';
import picomatch from 'picomatch';
import { isInside, relativeGlob, withSlashes } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import type { NodemonOptions } from './args';

const IGNORED_FOLDERS = ['.git', '.nyc_output', '.sass-cache', 'bower_components', 'coverage', 'node_modules'];
const EVERYTHING = '*.*';
const GLOB_OPTIONS = { dot: true, nocase: process.platform === 'win32' };
/** The end of a glob that covers all that is below some folder. */
const ANY_DEPTH = /\*\*(\/\*)?$/;
/** A path with a name that starts with a dot, other than `..`. */
const DOT_NAME = /(^|[\\/])\.(?!\.([\\/]|$))/;

/** One entry of `watch` or `ignore`: a folder, a file or a glob. */
interface Rule {
  text: string;
  matches(file: string): boolean;
  matchesAllIn(folder: string): boolean;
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
  const given = withoutComments(options.watch || []);
  const watchTexts = given.filter((text) => !text.startsWith('!'));
  if (watchTexts.length === 0 && options.watch !== false) watchTexts.push(EVERYTHING);
  const ignoreTexts = [
    ...withoutComments(options.ignoreRoot ?? IGNORED_FOLDERS.map((name) => `**/${name}/**`)),
    ...withoutComments(options.ignore ?? []),
    ...given.filter((text) => /^!./.test(text)).map((text) => text.slice(1)),
  ];
  const watch = watchTexts.map((text) => parseRule(text, cwd));
  const ignore = ignoreTexts.map((text) => parseRule(text, cwd));
  const roots = watch.map(({ text }) => resolve(cwd, kindOnDisk(resolve(cwd, text)) ? text : splitGlob(text)[0]));
  const hasExtension = picomatch(extensions.length > 0 ? extensions.map((each) => `*.${each}`) : '*', GLOB_OPTIONS);
  // Names that start with a dot are skipped, unless a rule names one.
  const hasDotName = (path: string): boolean => DOT_NAME.test(relative(cwd, path));
  const isHidden = (path: string): boolean => hasDotName(path) && !roots.some(hasDotName);

  function matches(file: string): boolean {
    const name = basename(file);
    // A rule such as `.env` or `config/*.*` watches its files whatever their extension.
    const ignoresExtension = ({ text }: Rule): boolean => basename(text) === name || /.\*\.\*$/.test(text);
    return (
      watch.some((rule) => (hasExtension(name) || ignoresExtension(rule)) && rule.matches(file)) &&
      roots.some((root) => isInside(root, file)) &&
      !isHidden(file) &&
      !ignore.some((rule) => rule.matches(file))
    );
  }

  const enters = (folder: string): boolean => !isHidden(folder) && !ignore.some((rule) => rule.matchesAllIn(folder));
  return { watch: watchTexts, ignore: ignoreTexts, roots, matches, enters };
}

/** A `#` starts a comment, unless it follows a backslash. */
function withoutComments(rules: string | string[]): string[] {
  const texts = [rules].flat().map((text) => text.replace(/(?<!\\)#.*/, '').replaceAll('\\#', '#'));
  return texts.map((text) => text.trim()).filter(Boolean);
}

function parseRule(given: string, cwd: string): Rule {
  const text = given === '.' || given === '.*' ? EVERYTHING : relativeRule(given, cwd);
  // `logs/` and `logs/*` cover the folders inside too, so both become `logs/**/*`.
  let glob = text.replace(/\/$/, '/*');
  if (glob.endsWith('*') && !ANY_DEPTH.test(glob) && !glob.includes('*.')) glob += '*/*';
  // Any rule may be a plain path, even to a folder that a build has yet to create. An existing folder is nothing else.
  const path = resolve(cwd, text);
  const matchesGlob = kindOnDisk(path) === 'folder' ? () => false : globMatcher(glob, cwd);
  return {
    text,
    matches: (file) => isInside(path, file) || matchesGlob(file),
    matchesAllIn: (folder) => isInside(path, folder) || (ANY_DEPTH.test(glob) && matchesGlob(join(folder, 'any'))),
  };
}

/** An absolute rule may spell `cwd` in another case, and the names in `cwd` must not be taken for a pattern. */
function relativeRule(text: string, cwd: string): string {
  const glob = relativeGlob(cwd, text);
  if (!isAbsolute(text) || isAbsolute(glob)) return glob;
  const start = /^\.\.(\/|$)/.test(glob) ? '' : './';
  return glob && /[\\/]$/.test(text) ? `${start}${glob}/` : `${start}${glob}`;
}

/** A glob that starts with a dot, as `./src/*.js` does, is tied to `cwd`. Any other relative one matches at any depth. */
function globMatcher(glob: string, cwd: string): (path: string) => boolean {
  if (glob.startsWith('.') || isAbsolute(glob)) {
    const [start, pattern] = splitGlob(glob);
    if (!pattern) return () => false;
    const [folder, isMatch] = [resolve(cwd, start), compile(pattern)];
    return (path) => isInside(folder, path) && isMatch(withSlashes(relative(folder, path)));
  }
  const isMatch = compile(`**/${glob}`);
  // The folders above `cwd` are left out, or `tmp/*` would cover all of a project in /tmp.
  return (path) => isMatch(withSlashes(relative(cwd, path)).replace(/^(\.\.\/)+/, ''));
}

/** For nodemon, parentheses are text, except in a group such as `+(a|b)`. */
function compile(glob: string): (path: string) => boolean {
  return picomatch(glob.replace(/(?<![?*+@!\\])\(([^()]*)\)/g, '\\($1\\)'), GLOB_OPTIONS);
}

/** Splits `src/(auth)/*.js` into `src/(auth)` and `*.js`. The second part is empty if there is no pattern. */
function splitGlob(glob: string): [start: string, pattern: string] {
  const names = glob.split('/');
  const first = names.findIndex((name) => /[*?[{]|[+@!]\(/.test(name));
  return first < 0 ? [glob, ''] : [names.slice(0, first).join('/'), names.slice(first).join('/')];
}
