/** The public functions that create handles (`at`, `use`, …), reload a module or list its dependencies. */
import Module from 'node:module';
import { dirname, join } from 'node:path';
import { RelmodError, badArgument, describeValue } from '../common/errors';
import { isRecord } from '../common/json';
import { displayPath } from '../common/messages';
import { type PathLike, absolutePath, isPathLike, pathText } from '../common/paths';
import { callingFile } from '../files/call-stack';
import type { Entry } from '../files/lookup';
import { cached, cachedFiles } from '../loader/cache';
import { type Direction, activate, listDependencies, liveModule } from '../reload';
import { namesFolder, resolution } from '../resolve/resolution';
import { lookups } from './entries';
import { usualFile } from './module';
import { type Live, type Namespace, entryAt, folderAt, handleOn } from './namespace';
import { handleInfo, isObject } from './registry';

/** A path, a handle or a `module`. */
export type Target = PathLike | object;

export interface Depth {
  deep?: boolean;
}

/** Maps a path to the type of `at(path)`. The file that `relmod types` writes adds the entries. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by declaration merging
export interface KnownPaths {}

/** The same for `up(path)`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by declaration merging
export interface KnownParents {}

/**
 * The same for `use(path)` and `load(path)`. A type cannot depend on the calling file, so the keys are the endings that
 * fit only one path in the project: `lib/a` stands for `./lib/a`, `../lib/a` and so on.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by declaration merging
export interface KnownEndings {}

type Ending<Path> = Path extends `./${infer Rest}` | `../${infer Rest}` ? Ending<Rest> : Path;
type TypeAtEnding<Path> = KnownEndings[Ending<Path> & keyof KnownEndings];
/**
 * The type of the calling file's folder, for `up(__filename)` and `install(module)`. A type cannot tell which folder
 * that is, so, as for `use('./name')`, each name that occurs only once in the project has that module's type.
 */
export type OwnFolder = Namespace & {
  readonly [Name in keyof KnownEndings as Name extends `${string}/${string}` ? never : Name]: KnownEndings[Name];
};
/** `Path` if `Table` has `Key`. Otherwise `never`, so that the call falls through to the untyped overload. */
type IfKnown<Path, Key, Table> = string extends Path ? never : [Key] extends [keyof Table] ? Path : never;

const workingDirectory = (): string => process.cwd();

/** The folder of the file that called relmod. Falls back to the working directory, as in the REPL. */
export function callingDirectory(): string {
  const file = callingFile();
  return file === undefined ? process.cwd() : dirname(file);
}

/** A handle on a file (loaded now) or a folder. A relative path starts from the working directory. */
export function at<Path extends keyof KnownPaths>(path: Path): KnownPaths[Path];
export function at<T = Live>(path: PathLike): T;
export function at(path: PathLike): unknown {
  activate();
  return handleOn(entryAt(workingDirectory, pathText('at', path)));
}

/** Like `at`, but a relative path starts from the calling file. */
export function use<Path extends string>(path: IfKnown<Path, Ending<Path>, KnownEndings>): TypeAtEnding<Path>;
export function use<T = Live>(path: PathLike): T;
export function use(path: PathLike): unknown {
  activate();
  return handleOn(requiredEntry(pathText('use', path)));
}

/**
 * For a package's folder, the exports of its `main` are included, as with `require`. They are left out for a path such as
 * `.` or `../`, because that `main` may start an app.
 */
function requiredEntry(text: string): Entry {
  const entry = entryAt(callingDirectory, text);
  if (entry.kind === 'folder' && !namesFolder(text)) folderAt(entry.path).main ??= resolution(entry.path, './');
  return entry;
}

/** Like `use`, for modules with top-level await, which cannot load synchronously. Call it again to reload them. */
export function load<Path extends string>(path: IfKnown<Path, Ending<Path>, KnownEndings>): Promise<TypeAtEnding<Path>>;
export function load<T = Live>(path: PathLike): Promise<T>;
export async function load(path: PathLike): Promise<unknown> {
  activate();
  const entry = requiredEntry(pathText('load', path));
  const file = entry.kind === 'file' ? entry.path : folderAt(entry.path).indexFile();
  if (file !== undefined) await liveModule(file).loadAsync();
  return handleOn(entry);
}

/** A handle on the folder that holds `path`. A relative path starts from the working directory. */
export function up<Path extends string>(
  path: IfKnown<Path, Path, KnownParents>,
): KnownParents[Path & keyof KnownParents];
export function up<T = OwnFolder>(path: PathLike): T;
export function up(path: PathLike): unknown {
  activate();
  entryAt(workingDirectory, pathText('up', path)); // Throws if there is nothing at `path`.
  return handleOn(entryAt(workingDirectory, `${dirname(absolutePath('up', path, workingDirectory))}/`));
}

/** The handle for a `module`, a path, or the exports object of a loaded module. */
export function wrap<T = Live>(target: PathLike | NodeJS.Module): T;
export function wrap<T extends object>(exports: T): T;
export function wrap(target: unknown): unknown {
  activate();
  return handleInfo(target) ? target : handleOn(entryOf('wrap', target));
}

/** Runs a module again now, evicts its dependents and returns its handle. `deep` also reruns its dependencies. */
export function reload<T = Live>(target: PathLike | NodeJS.Module, options?: Depth): T;
export function reload<T extends object>(handle: T, options?: Depth): T;
export function reload(target: unknown, options?: Depth): unknown {
  activate();
  const deep = isDeep('reload', options);
  const entry = entryOf('reload', target);
  liveModule(fileOf('reload', entry)).reload(deep);
  return handleOn(entry);
}

/** The tracked files that a module requires, sorted. With no target, returns that list for every file. */
export function deps(target: Target, options?: Depth): string[];
export function deps(target?: undefined, options?: Depth): Record<string, string[]>;
export function deps(target?: Target, options?: Depth): string[] | Record<string, string[]> {
  return query('deps', target, options);
}

/** The tracked files that require a module, sorted. With no target, returns that list for every file. */
export function revdeps(target: Target, options?: Depth): string[];
export function revdeps(target?: undefined, options?: Depth): Record<string, string[]>;
export function revdeps(target?: Target, options?: Depth): string[] | Record<string, string[]> {
  return query('revdeps', target, options);
}

function query(direction: Direction, target: unknown, options: unknown): string[] | Record<string, string[]> {
  const deep = isDeep(direction, options);
  const file = target === undefined ? undefined : fileOf(direction, entryOf(direction, target));
  handleInfo(target)?.read(); // Reload first if the module has changed.
  return listDependencies(direction, deep, file);
}

function isDeep(call: string, options: unknown = {}): boolean {
  const isValid = ([key, value]: [string, unknown]): boolean =>
    key === 'deep' && (value === undefined || typeof value === 'boolean');
  if (isRecord(options) && Object.entries(options).every(isValid)) return options.deep === true;
  throw badArgument(call, '{ deep: true } or nothing as the options', options);
}

/** Finds the file or folder for a path, a handle, a `module` or a loaded module's exports. Loads nothing. */
export function entryOf(call: string, target: unknown): Entry {
  const info = handleInfo(target);
  if (info) return { kind: info.isNamespace ? 'folder' : 'file', path: info.path };
  if (isPathLike(target)) return entryAt(callingDirectory, pathText(call, target));
  if (!isObject(target)) throw badArgument(call, 'a path, a handle or a module', target);
  // If several modules export the same object, the first in the cache is the one that re-exports the others.
  const path =
    target instanceof Module ? target.filename : cachedFiles().find((file) => cached(file)?.exports === target);
  if (path) return { kind: 'file', path };
  const message = `${call} got ${describeValue(target)}, which is not the exports of a loaded module. Pass a path, a handle or a module.`;
  throw new RelmodError('RELMOD_NOT_LOADED', message);
}

/** The module file for `entry`: the file itself, or a folder's index. `call` names the caller in the error. */
export function fileOf(call: string, entry: Entry): string {
  if (entry.kind === 'file') return entry.path;
  const index = lookups.name(join(entry.path, 'index'));
  index.readFresh();
  if (index.found?.kind === 'file') return usualFile(index.found.path);
  const message = `${call} got ${displayPath(entry.path)}, a folder with no index. Pass one of its modules.`;
  throw new RelmodError('RELMOD_BAD_ARGUMENT', message);
}
