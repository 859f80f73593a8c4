/** Decides which files are watched, from nodemon's `watch`, `ignore` and `ext`. */
import { basename, isAbsolute, relative, resolve, sep } from 'node:path';
import { relativeGlob } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import type { NodemonOptions } from './command/options';

const IGNORED_FOLDERS = ['.git', '.nyc_output', '.sass-cache', 'bower_components', 'coverage', 'node_modules'];
const EVERYTHING = '*.*';
const IGNORES_CASE = process.platform === 'win32';

const loadPicomatch = (): typeof import('picomatch') => require('picomatch') as typeof import('picomatch');

/** A glob that starts from the folder `base`. With no base, it may start from any folder. */
interface Pattern {
  base?: string;
  glob: string;
}

/** Plain data, as the app's process gets it too. Whether a rule names a folder is decided once, at the start. */
export interface WatchRules {
  cwd: string;
  /** The folders to search, and single files. */
  roots: string[];
  watch: Pattern[];
  ignore: Pattern[];
  /** An empty list means all. */
  extensions: string[];
}

export function toWatchRules(options: NodemonOptions, extensions: string[], cwd: string): WatchRules {
  if (options.watch === false) return { cwd, roots: [], watch: [], ignore: [], extensions };
  const given = cleanRules(cwd, options.watch);
  const watch = given.length > 0 ? given.filter((rule) => !rule.startsWith('!')) : [EVERYTHING];
  const ignoreRoot = cleanRules(cwd, options.ignoreRoot);
  const ignore = [
    ...(options.ignoreRoot ? ignoreRoot : IGNORED_FOLDERS.map((name) => `**/${name}/**`)),
    ...cleanRules(cwd, options.ignore),
    ...given.filter((rule) => rule.startsWith('!')).map((rule) => rule.slice(1)),
  ];
  const roots = watch.map((rule) =>
    resolve(cwd, kindOnDisk(resolve(cwd, rule)) ? rule : loadPicomatch().scan(rule).base),
  );
  return {
    cwd,
    roots: [...new Set(roots)],
    watch: watch.map((rule) => toPattern(rule, cwd)),
    ignore: ignore.map((rule) => toPattern(rule, cwd)),
    extensions,
  };
}

/** A `#` starts a comment, unless it follows a backslash. */
function cleanRules(cwd: string, rules: string | string[] = []): string[] {
  return [rules]
    .flat()
    .map((rule) =>
      rule
        .replace(/(?<!\\)#.*/, '')
        .replaceAll('\\#', '#')
        .trim(),
    )
    .map((rule) => rule.replace(/^(!?)(.*)/s, (_all, not: string, glob: string) => not + fromFolder(cwd, glob)))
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

function toPattern(rule: string, cwd: string): Pattern {
  if (kindOnDisk(resolve(cwd, rule)) === 'folder') return { base: resolve(cwd, rule), glob: '**/*' };
  // `logs/` and `logs/*` cover the folders inside too.
  let glob = rule.replace(/\/$/, '/*');
  if (/(?<!\*|\*\*\/)\*$/.test(glob) && !glob.includes('*.')) glob += '*/*';
  if (!glob.startsWith('.') && !isAbsolute(glob)) return { glob };
  const parts = loadPicomatch().scan(glob);
  if (parts.glob) return { base: resolve(cwd, parts.base), glob: parts.glob };
  return { base: resolve(cwd, glob, '..'), glob: basename(glob) };
}

export class WatchFilter {
  private readonly rules: WatchRules;
  private readonly watch: { test(path: string): boolean; glob: string }[];
  private readonly ignore: { test(path: string): boolean; glob: string }[];
  /** Names that start with a dot are skipped, unless a rule names one. */
  private readonly includesDotFiles: boolean;

  constructor(rules: WatchRules) {
    this.rules = rules;
    this.watch = rules.watch.map((pattern) => this.compile(pattern));
    this.ignore = rules.ignore.map((pattern) => this.compile(pattern));
    this.includesDotFiles = rules.roots.some((root) => this.hasDotName(root));
  }

  matches(file: string): boolean {
    const { roots, extensions } = this.rules;
    const name = basename(file);
    const hasExtension = extensions.length === 0 || extensions.some((extension) => name.endsWith(`.${extension}`));
    // A rule such as `.env` or `config/*.*` watches its files whatever their extension.
    const namesFile = (glob: string): boolean =>
      basename(glob) === name || (glob !== EVERYTHING && glob.endsWith(EVERYTHING));
    return (
      this.watch.some(({ test, glob }) => (hasExtension || namesFile(glob)) && test(file)) &&
      roots.some((root) => pathInside(root, file) !== undefined) &&
      !this.isHidden(file) &&
      !this.ignore.some(({ test }) => test(file))
    );
  }

  /** False if nothing in `folder` can match. */
  enters(folder: string): boolean {
    const inside = resolve(folder, 'any');
    return !this.isHidden(folder) && !this.ignore.some(({ test, glob }) => /\*\*(\/\*)?$/.test(glob) && test(inside));
  }

  private isHidden(path: string): boolean {
    return !this.includesDotFiles && this.hasDotName(path);
  }

  private hasDotName(path: string): boolean {
    return /(^|[\\/])\.(?!\.([\\/]|$))/.test(relative(this.rules.cwd, path));
  }

  /** The folders above the project are left out of the match, or `tmp/*` would cover all of a project in /tmp. */
  private compile({ base, glob }: Pattern): { test(path: string): boolean; glob: string } {
    const isMatch = loadPicomatch()(base ? glob : `**/${glob}`, { dot: true, nocase: IGNORES_CASE });
    const test = (path: string): boolean => {
      const name = base ? pathInside(base, path) : relative(this.rules.cwd, path).replace(/^(\.\.[\\/])+/, '');
      return !!name && isMatch(name.replaceAll(sep, '/'));
    };
    return { test, glob };
  }
}

function pathInside(folder: string, path: string): string | undefined {
  const isSame = (a: string, b: string): boolean => a === b || (IGNORES_CASE && a.toLowerCase() === b.toLowerCase());
  if (isSame(path, folder)) return '';
  const prefix = folder.endsWith(sep) ? folder : folder + sep;
  return isSame(path.slice(0, prefix.length), prefix) ? path.slice(prefix.length) : undefined;
}
