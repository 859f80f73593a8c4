/** `toplevel`: makes `require('name')` return a handle on a chosen file or folder, which can be changed later. */
import { isBuiltin } from 'node:module';
import { join, sep } from 'node:path';
import { RelmodError, badArgument, notFound } from '../common/errors';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { Input, type InputValue } from '../files/input';
import { type Entry, Lookup } from '../files/lookup';
import { handleOfKind, kindOf } from '../handles/forward';
import { entryAt, handleOn, readAndDepend } from '../handles/namespace';
import { type HandleInfo, type Kind, handleInfo } from '../handles/registry';
import { type Target, entryOf } from '../handles/targets';
import { childModules } from '../loader/cache';
import { type RequireOverride, overrideRequires } from '../loader/hook';
import { type Instance, activate, dependOnInput, evictModules, instancesInUse } from '../reload';
import { resolveExports } from '../resolve/package-map';
import { Resolution, isPath, resolution } from '../resolve/resolution';
import { findSiteEntry } from './site';

/** The target of a name. As an input, it makes modules that read from the old target stale when the target changes. */
class Pointer extends Input {
  target: Entry;
  /** The target last passed to `toplevel`. `target` differs from it while a test run uses an earlier one. */
  chosen: Entry;

  constructor(name: string, target: Entry) {
    super(name);
    this.target = this.chosen = target;
    this.readFresh();
  }

  moveTo(target: Entry): void {
    this.target = target;
    this.readFresh();
  }

  changedFile(): string {
    return this.target.path;
  }

  protected readDisk(): boolean {
    this.value = this.target.path;
    return true;
  }
}

/** The file that `exports`, in the `package.json` of the folder `path`, gives for `subpath`. */
class PackageFile extends Lookup {
  private readonly subpath: string;

  constructor(dir: string, subpath: string) {
    super(dir);
    this.subpath = subpath;
  }

  protected compute(): InputValue {
    const manifest = join(this.path, 'package.json');
    const exportsMap = this.entry(manifest) && this.packageJson(manifest)?.exports;
    const target = resolveExports(exportsMap, this.subpath, ['node', 'require']);
    return target && this.entry(join(this.path, target))?.path;
  }
}

const packageFiles = memoize((dir) => memoize((subpath) => new PackageFile(dir, subpath)));
const pointers = new Map<string, Pointer>();

/** The state behind the handle for one specifier, such as `impl/util`. The handle survives a change of target. */
class Alias implements HandleInfo {
  readonly handles: Partial<Record<Kind, object>> = {};
  last: unknown = undefined;
  private readonly specifier: string;

  constructor(specifier: string) {
    this.specifier = specifier;
  }

  get path(): string {
    return this.entry().path;
  }

  get isNamespace(): boolean {
    return this.entry().kind === 'folder';
  }

  file(): string | undefined {
    return handleInfo(handleOn(this.entry()))?.file();
  }

  read(): unknown {
    dependOnInput(this.pointer());
    const handle = handleOn(this.entry());
    const info = handleInfo(handle);
    this.last = info ? info.read() : handle;
    // Forward to the namespace itself, since its index's exports lack the folder's entries.
    return info?.isNamespace ? handle : this.last;
  }

  /** The value for `require` to return. A primitive cannot be live, so the caller then depends on the target. */
  required(): unknown {
    const handle = handleOn(this.entry());
    if (!handleInfo(handle)) return this.read();
    return handleOfKind(kindOf(handle as object), this);
  }

  private pointer(): Pointer {
    return pointerFor(this.specifier) as Pointer;
  }

  private entry(): Entry {
    const { path: name, target } = this.pointer();
    const subpath = `.${this.specifier.slice(name.length)}`;
    if (target.kind === 'folder') return entryIn(target.path, subpath);
    if (subpath === '.') return target;
    const problem = `Cannot find '${this.specifier}': '${name}' is the file ${displayPath(target.path)}`;
    throw notFound(`${problem}. Point it at a folder.`);
  }
}

const aliasFor = memoize((specifier) => new Alias(specifier));

function entryIn(dir: string, subpath: string): Entry {
  const offered = fileFrom(packageFiles(dir)(subpath));
  if (offered) return offered;
  const entry = entryAt(() => dir, subpath);
  // A namespace would ignore a package's entry point, so resolve that as `require` does.
  const isPackage = entry.kind === 'folder' && fileFrom(resolution(entry.path, './package.json'));
  return (isPackage && fileFrom(resolution(entry.path, './'))) || entry;
}

function fileFrom(lookup: Lookup): Entry | undefined {
  const path = readAndDepend(lookup);
  if (path === undefined && lookup.problem) throw lookup.problem;
  return path === undefined ? undefined : { kind: 'file', path };
}

/** The pointer for the longest registered prefix of `specifier`: `a/b/c`, then `a/b`, then `a`. */
function pointerFor(specifier: string): Pointer | undefined {
  for (let end = specifier.length; end > 0; end = specifier.lastIndexOf('/', end - 1)) {
    const pointer = pointers.get(specifier.slice(0, end));
    if (pointer) return pointer;
  }
  return undefined;
}

const requireAlias: RequireOverride = (specifier) =>
  pointerFor(specifier) && { exports: aliasFor(specifier).required() };

/** Makes `require(name)` and `require(name + '/sub')` return handles on `target`. A later call changes the target. */
export function toplevel(name: string, target: Target): void {
  point('toplevel', name, () => entryOf('toplevel', target));
}

/** Like `toplevel`, with the path stored under the site name `name` as the target. */
toplevel.site = function site(name: string): void {
  point('toplevel.site', name, findSiteEntry);
};

/**
 * Takes a snapshot of where each name points. Returns a function that switches to it for the length of a test run,
 * which may start later. A nested run inherits the temporary targets of the run that started it.
 */
export function rememberTargets(isNested: boolean): <T>(run: () => Promise<T>) => Promise<T> {
  const snapshot = [...pointers.values()].map((pointer) => ({
    pointer,
    saved: isNested ? pointer.target : pointer.chosen,
  }));
  return (run) => {
    const moved = snapshot.map((item) => ({ ...item, latest: item.pointer.target }));
    for (const { pointer, saved } of moved) pointer.moveTo(saved);
    return run().finally(() => {
      // If `toplevel` changed a name during the run, keep that change.
      for (const { pointer, saved, latest } of moved) if (pointer.target === saved) pointer.moveTo(latest);
    });
  };
}

function point(call: string, name: unknown, find: (name: string) => Entry): void {
  activate();
  if (typeof name !== 'string' || name === '' || isPath(name) || name.endsWith('/')) {
    throw badArgument(call, "a name as a package would have, such as 'impl'", name);
  }
  if (isBuiltin(name) || name.startsWith('node:')) {
    const message = `${call} cannot take '${name}', the name of a built-in module. Choose another.`;
    throw new RelmodError('RELMOD_BAD_NAME', message);
  }
  // Copied, because `rememberTargets` compares targets by identity to detect a later call.
  const target = { ...find(name) };
  const pointer = pointers.get(name);
  if (pointer) return pointer.moveTo((pointer.chosen = target));
  const stale = instancesInUse().filter((instance) => mayHaveRequired(instance, name));
  pointers.set(name, new Pointer(name, target));
  overrideRequires(requireAlias);
  evictModules(stale);
}

/**
 * Whether a module may have required `name` before it was registered, and so must be reloaded. The name may have
 * resolved to a package, a linked package or a shorter registered name, or have failed to resolve.
 */
function mayHaveRequired({ module: entry, inputs }: Instance, name: string): boolean {
  const shorter = pointerFor(name);
  const asks = (input: Input): boolean => input instanceof Resolution && `${input.specifier}/`.startsWith(`${name}/`);
  const folder = join(sep, 'node_modules', ...name.split('/').slice(0, name.startsWith('@') ? 2 : 1), sep);
  if ([...inputs.keys()].some((input) => input === shorter || asks(input))) return true;
  return entry !== undefined && childModules(entry).some((child) => child.filename?.includes(folder));
}
