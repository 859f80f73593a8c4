/** What a specifier would find in a fresh process. Node's resolver cannot say: it answers from caches. */
import { createRequire } from 'node:module';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { memoize } from '../common/memoize';
import { nodeFlags } from '../common/node-flags';
import type { InputValue } from '../files/input';
import { type DiskReader, Lookup } from '../files/lookup';
import { resolveExports, resolveSubpath } from './package-map';

export type ImportKind = 'require' | 'import';

const preservesLinks = nodeFlags.includes('--preserve-symlinks') || process.env.NODE_PRESERVE_SYMLINKS === '1';
const sharedConditions = [
  'node',
  ...(nodeFlags.includes('--no-addons') ? [] : ['node-addons']),
  ...(process.features.require_module ? ['module-sync'] : []),
  ...nodeFlags.flatMap((flag, index) =>
    flag === '-C' || flag === '--conditions'
      ? (nodeFlags[index + 1] ?? [])
      : (/^--conditions=(.+)/.exec(flag)?.[1] ?? []),
  ),
];

/** Whether a specifier names a path, as against a package or an entry in `imports`. */
export function isPath(specifier: string): boolean {
  return /^\.\.?($|[\\/])/.test(specifier) || isAbsolute(specifier);
}

/** Whether a path can only mean a folder. */
export function namesFolder(path: string): boolean {
  return /(^|[\\/])\.{0,2}$/.test(path);
}

/** The file that `specifier` finds from the folder `path`. */
export class Resolution extends Lookup {
  readonly specifier: string;
  private readonly syntax: ImportKind;
  /** The last file that it found, kept after it is lost, to tell Node's stale answer from another resolver's true one. */
  lastFound: string | undefined = undefined;
  /** Node has cached another answer, so from now on it must be given the file and not the specifier. */
  moved = false;
  /** It found the path as it was spelled, with `.js` added: no link, folder or `package.json` had a say. */
  isAsSpelled = false;

  constructor(dir: string, specifier: string, syntax: ImportKind) {
    super(dir);
    this.specifier = specifier;
    this.syntax = syntax;
  }

  protected compute(): InputValue {
    const { specifier, path: dir } = this;
    const path = isPath(specifier) ? resolve(dir, specifier) : undefined;
    const file = path
      ? findPath(this, path, namesFolder(specifier))
      : findBare(this, specifier, dir, [this.syntax, ...sharedConditions]);
    this.isAsSpelled =
      path !== undefined && file?.length === path.length + 3 && file.endsWith('.js') && file.startsWith(path);
    this.moved ||= this.lastFound !== undefined && file !== this.lastFound;
    this.lastFound = file ?? this.lastFound;
    return file;
  }
}

const resolutions: Record<ImportKind, (dir: string) => Map<string, Resolution>> = {
  require: memoize(() => new Map<string, Resolution>()),
  import: memoize(() => new Map<string, Resolution>()),
};

export function resolution(dir: string, specifier: string, syntax: ImportKind = 'require'): Resolution {
  const inDir = resolutions[syntax](dir);
  let found = inDir.get(specifier);
  if (!found) inDir.set(specifier, (found = new Resolution(dir, specifier, syntax)));
  return found;
}

/** The nearest `package.json` above `dir`, as Node finds it for `imports`, `exports` and `type`. */
function packageScope(probe: DiskReader, dir: string): { dir: string; json: Record<string, unknown> } | undefined {
  for (let at = dir; basename(at) !== 'node_modules'; at = dirname(at)) {
    const json = probe.packageJson(join(at, 'package.json'));
    if (json) return { dir: at, json };
    if (dirname(at) === at) break;
  }
  return undefined;
}

function exactFile(probe: DiskReader, path: string): string | undefined {
  const entry = probe.entry(path);
  if (entry?.kind !== 'file') return undefined;
  return preservesLinks ? path : entry.path;
}

function withExtension(probe: DiskReader, path: string): string | undefined {
  for (const extension of Object.keys(require.extensions)) {
    const file = exactFile(probe, path + extension);
    if (file) return file;
  }
  return undefined;
}

function findPath(probe: DiskReader, path: string, folderOnly: boolean): string | undefined {
  const file = folderOnly ? undefined : (exactFile(probe, path) ?? withExtension(probe, path));
  if (file) return file;
  const manifest = join(path, 'package.json');
  const main = probe.entry(manifest) && probe.packageJson(manifest)?.main;
  if (typeof main === 'string' && main) {
    const start = resolve(path, main);
    const found = exactFile(probe, start) ?? withExtension(probe, start) ?? withExtension(probe, join(start, 'index'));
    if (found) return found;
  }
  return withExtension(probe, join(path, 'index'));
}

function findBare(
  probe: DiskReader,
  specifier: string,
  dir: string,
  conditions: readonly string[],
): string | undefined {
  const inPackage = (root: string, target: string | undefined): string | undefined =>
    target === undefined ? undefined : exactFile(probe, resolve(root, decodeURIComponent(target)));
  const scope = packageScope(probe, dir);

  if (specifier.startsWith('#') && scope?.json.imports != null) {
    const target = resolveSubpath(scope.json.imports, specifier, conditions);
    if (target === undefined || target.startsWith('./')) return inPackage(scope.dir, target);
    return target.startsWith('#') ? undefined : findBare(probe, target, scope.dir, conditions);
  }

  const name = /^(@[^/]+\/)?[^/]*/.exec(specifier)?.[0] ?? specifier;
  const subpath = `.${specifier.slice(name.length)}`;
  if (scope?.json.name === name && scope.json.exports != null) {
    return inPackage(scope.dir, resolveExports(scope.json.exports, subpath, conditions));
  }

  for (const folder of searchPaths(dir)) {
    const root = join(folder, name);
    const field = probe.entry(root) && probe.packageJson(join(root, 'package.json'))?.exports;
    if (field != null) return inPackage(root, resolveExports(field, subpath, conditions));
    const path = join(folder, specifier);
    if (!probe.entry(root) && !withExtension(probe, root)) continue;
    const file = findPath(probe, resolve(path), namesFolder(specifier));
    if (file) return file;
  }
  return undefined;
}

/** Each `node_modules` above `dir`, then `NODE_PATH` and Node's global folders. */
function searchPaths(dir: string): string[] {
  return (createRequire(join(dir, 'index.js')).resolve.paths('package') ?? []).map((folder) => resolve(folder));
}
