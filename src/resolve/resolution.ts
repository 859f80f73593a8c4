/** Resolves specifiers as a fresh process would. Node's own resolver answers from caches, which go stale. */
import { createRequire } from 'node:module';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { type Memoized, memoize } from '../common/memoize';
import { isFlagOn, nodeFlags } from '../common/node-flags';
import { ancestorsOf } from '../common/paths';
import type { InputValue } from '../files/input';
import { Lookup } from '../files/lookup';
import { resolveExports, resolveSubpath } from './package-map';

export type ImportKind = 'require' | 'import';

const preservesSymlinks = isFlagOn('preserve-symlinks', process.env.NODE_PRESERVE_SYMLINKS === '1');
const sharedConditions = [
  'node',
  ...(isFlagOn('addons', true) ? ['node-addons'] : []),
  ...(process.features.require_module ? ['module-sync'] : []),
  ...nodeFlags.flatMap(conditionInFlag),
];

function conditionInFlag(flag: string, index: number): string | string[] {
  if (flag === '-C' || flag === '--conditions') return nodeFlags[index + 1] ?? [];
  return /^--conditions=(.+)/.exec(flag)?.[1] ?? [];
}

/** Whether `conditions` are the ones that we resolve a `require` with. A resolve hook can ask Node to use others. */
export function areOwnConditions(conditions: Iterable<string> | undefined): boolean {
  if (!conditions) return true;
  const given = new Set(conditions);
  return (
    given.delete('require') &&
    given.size === new Set(sharedConditions).size &&
    sharedConditions.every((name) => given.has(name))
  );
}

/** Whether a specifier is a path, rather than a package name or an `#import`. */
export function isPath(specifier: string): boolean {
  return specifier.startsWith('./') || /^\.\.?($|[\\/])/.test(specifier) || isAbsolute(specifier);
}

/** Whether a path can only mean a folder, such as `lib/`, `.` or `..`. */
export function namesFolder(path: string): boolean {
  return /(^|[\\/])\.{0,2}$/.test(path);
}

/** The input whose value is the file that `specifier` resolves to, from the folder `path`. */
export class Resolution extends Lookup {
  readonly specifier: string;
  private readonly syntax: ImportKind;
  /** The last file found, kept even after the specifier stops resolving. */
  private lastFound: string | undefined = undefined;
  /** True once Node has cached a different result. From then on Node must be given the file, not the specifier. */
  nodeCacheIsStale = false;
  /** True once a resolve hook has been seen to choose another file than ours. From then on its choice stands. */
  isRedirected = false;
  /** True if the package was found but has no such file, as for a subpath that its `exports` do not list. */
  isRefused = false;

  /** How many extensions `require` knew at the last search. A compiler adds its own. */
  private extensionCount = 0;

  constructor(dir: string, specifier: string, syntax: ImportKind) {
    super(dir);
    this.specifier = specifier;
    this.syntax = syntax;
  }

  /** Whether Node's caches may be out of date. If not, a result that differs from ours is a third party's doing. */
  get mayDifferInNode(): boolean {
    return this.nodeCacheIsStale || this.readsEditedFile();
  }

  /** Whether `paths` are the folders that we look for packages in. A module can add others to `module.paths`. */
  searches(paths: readonly string[]): boolean {
    const own = searchPaths(this.path);
    return paths.length === own.length && paths.every((path, index) => resolve(path) === own[index]);
  }

  protected override isUpToDate(): boolean {
    return this.extensionCount === Object.keys(require.extensions).length && super.isUpToDate();
  }

  protected compute(): InputValue {
    this.extensionCount = Object.keys(require.extensions).length;
    let file: string | undefined;
    try {
      file = this.find();
      return file;
    } finally {
      // Node would go on giving the last file, even if the search has thrown.
      this.nodeCacheIsStale ||= this.lastFound !== undefined && file !== this.lastFound;
      this.lastFound = file ?? this.lastFound;
    }
  }

  private find(): string | undefined {
    const { specifier, syntax, path: dir } = this;
    if (isPath(specifier)) return findPath(this, resolve(dir, specifier), namesFolder(specifier));
    const file = findPackage(this, specifier, dir, [syntax, ...sharedConditions], syntax);
    this.isRefused = file === null;
    return file ?? undefined;
  }
}

/** One `Resolution` for each syntax, folder and specifier. */
const resolutionsIn = (syntax: ImportKind): Memoized<Memoized<Resolution>> =>
  memoize((dir) => memoize((specifier) => new Resolution(dir, specifier, syntax)));
const resolutions = { require: resolutionsIn('require'), import: resolutionsIn('import') };

export function resolution(dir: string, specifier: string, syntax: ImportKind = 'require'): Resolution {
  return resolutions[syntax](dir)(specifier);
}

/** The resolution of a `require`, if it has been needed before. */
export function knownResolution(dir: string, specifier: string): Resolution | undefined {
  return resolutions.require.all.get(dir)?.all.get(specifier);
}

/** The nearest `package.json` above `dir`, as Node finds it for `imports`, `exports` and `type`. */
export function packageScope(disk: Lookup, dir: string): { dir: string; json: Record<string, unknown> } | undefined {
  for (let at = dir; basename(at) !== 'node_modules'; at = dirname(at)) {
    const file = join(at, 'package.json');
    // The listing of the module's own folder is usually checked anyway, so using it saves a stat.
    const json = at === dir && !disk.entry(file) ? undefined : disk.packageJson(file);
    if (json) return { dir: at, json };
    if (dirname(at) === at) break;
  }
  return undefined;
}

function exactFile(disk: Lookup, path: string): string | undefined {
  const entry = disk.entry(path);
  if (entry?.kind !== 'file') return undefined;
  return preservesSymlinks ? path : entry.path;
}

function withExtension(disk: Lookup, path: string): string | undefined {
  for (const extension of Object.keys(require.extensions)) {
    const file = exactFile(disk, path + extension);
    if (file) return file;
  }
  return undefined;
}

function mainOf(disk: Lookup, dir: string): string | undefined {
  const manifest = join(dir, 'package.json');
  const main = disk.entry(manifest) && disk.packageJson(manifest)?.main;
  return typeof main === 'string' ? main : undefined;
}

function findPath(disk: Lookup, path: string, folderOnly: boolean): string | undefined {
  const file = folderOnly ? undefined : (exactFile(disk, path) ?? withExtension(disk, path));
  if (file) return file;
  const main = mainOf(disk, path);
  if (main) {
    const start = resolve(path, main);
    const found = exactFile(disk, start) ?? withExtension(disk, start) ?? withExtension(disk, join(start, 'index'));
    if (found) return found;
  }
  return withExtension(disk, join(path, 'index'));
}

/**
 * Resolves a bare specifier: through `imports`, then as the enclosing package's own name, then in `node_modules`.
 * The `rules` of `import` are stricter: the first folder with the name decides, and no extension is added to a subpath.
 * Returns `null` if a package has the name but not the file, and `undefined` if there is no such package.
 */
function findPackage(
  disk: Lookup,
  specifier: string,
  dir: string,
  conditions: string[],
  rules: ImportKind,
): string | null | undefined {
  const scope = packageScope(disk, dir);
  if (specifier.startsWith('#') && scope?.json.imports != null) {
    const target = resolveSubpath(scope.json.imports, specifier, conditions);
    if (target === undefined || target.startsWith('./')) return fileInPackage(disk, scope.dir, target);
    // Node resolves a target that is a package name by the rules of `import`, even for `require`.
    return target.startsWith('#') ? null : (findPackage(disk, target, scope.dir, conditions, 'import') ?? null);
  }

  // `@scope/name/a/b` has the name `@scope/name` and the subpath `./a/b`.
  const name = /^(@[^/]+\/)?[^/]*/.exec(specifier)?.[0] ?? specifier;
  const subpath = `.${specifier.slice(name.length)}`;
  if (scope?.json.name === name && scope.json.exports != null) {
    return fileInPackage(disk, scope.dir, resolveExports(scope.json.exports, subpath, conditions));
  }

  for (const folder of rules === 'import' ? nodeModulesAbove(dir) : searchPaths(dir)) {
    const root = join(folder, name);
    const field = disk.entry(root) && disk.packageJson(join(root, 'package.json'))?.exports;
    if (field != null) return fileInPackage(disk, root, resolveExports(field, subpath, conditions));
    if (rules === 'import') {
      if (disk.entry(root)?.kind !== 'folder') continue;
      return subpath === '.' ? (findPath(disk, root, true) ?? null) : fileInPackage(disk, root, subpath);
    }
    const path = resolve(folder, specifier);
    if (!disk.entry(root) && !withExtension(disk, root)) continue;
    const file = findPath(disk, path, namesFolder(specifier));
    // A `main` that leads nowhere is an error, and ends the search.
    if (file || mainOf(disk, path)) return file;
  }
  return undefined;
}

/** `target` is a relative URL, as in `exports`. */
function fileInPackage(disk: Lookup, root: string, target: string | undefined): string | null {
  if (target === undefined) return null;
  return exactFile(disk, resolve(root, decodeURIComponent(target))) ?? null;
}

const nodeModulesAbove = (dir: string): string[] => ancestorsOf(dir).map((folder) => join(folder, 'node_modules'));

/** Each `node_modules` above `dir`, then `NODE_PATH` and Node's global folders. */
function searchPaths(dir: string): string[] {
  return (createRequire(join(dir, '[search]')).resolve.paths('package') ?? []).map((folder) => resolve(folder));
}
