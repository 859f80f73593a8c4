/** Bare names that `require` answers with handles, which can be pointed elsewhere later. */
import { isBuiltin } from 'node:module';
import { join, sep } from 'node:path';
import { RelmodError, badArgument, notFound } from '../common/errors';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { Input, type InputValue } from '../files/input';
import { type Entry, Lookup } from '../files/lookup';
import { type Kind, createHandle, forwardingTraps, kindOf } from '../handles/forward';
import { entryAt, handleOn } from '../handles/namespace';
import { type HandleInfo, handleInfo } from '../handles/registry';
import { entryOf } from '../handles/targets';
import { childModules } from '../loader/cache';
import { type RequireOverride, overrideRequires } from '../loader/overrides';
import { type Instance, activate, dependOnInput, evictModules, instancesInUse } from '../reload';
import { resolveExports } from '../resolve/package-map';
import { Resolution, isPath, resolution } from '../resolve/resolution';
import { findSiteEntry } from './site/site';

/** Where a name points. It is a fact, so a module that took values from the old target goes stale when it moves. */
class Pointer extends Input {
  target: Entry;
  /** What `toplevel` was last given. A test run may have the name point elsewhere for a while. */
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
    const target = resolveExports(this.entry(manifest) && this.packageJson(manifest)?.exports, this.subpath, [
      'node',
      'require',
    ]);
    return target && this.entry(join(this.path, target))?.path;
  }
}

const packageFiles = memoize((dir) => memoize((subpath) => new PackageFile(dir, subpath)));
const pointers = new Map<string, Pointer>();

/** What one specifier stands for. Its handles stay the same wherever the name is pointed. */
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
    // Only a namespace's own handle has its entries as well as its index's exports.
    return info?.isNamespace ? handle : this.last;
  }

  /** What `require` returns. Holding a handle makes no dependency, but holding a primitive does. */
  required(): unknown {
    const handle = handleOn(this.entry());
    if (!handleInfo(handle)) return this.read();
    const kind = kindOf(handle as object);
    return (this.handles[kind] ??= createHandle(
      kind,
      this,
      (self) => forwardingTraps(this, self),
      () => this.read(),
    ));
  }

  private pointer(): Pointer {
    return pointerFor(this.specifier) as Pointer;
  }

  private entry(): Entry {
    const { path: name, target } = this.pointer();
    const subpath = `.${this.specifier.slice(name.length)}`;
    if (target.kind === 'folder') return entryIn(target.path, subpath);
    if (subpath === '.') return target;
    throw notFound(
      `Cannot find '${this.specifier}': '${name}' is the file ${displayPath(target.path)}. Point it at a folder.`,
    );
  }
}

const aliasFor = memoize((specifier) => new Alias(specifier));

function entryIn(dir: string, subpath: string): Entry {
  const offered = fileFrom(packageFiles(dir)(subpath));
  if (offered) return offered;
  const entry = entryAt(() => dir, subpath);
  // A namespace only browses a folder that has a `package.json`.
  const isPackage = entry.kind === 'folder' && fileFrom(resolution(entry.path, './package.json'));
  return (isPackage && fileFrom(resolution(entry.path, './'))) || entry;
}

function fileFrom(lookup: Lookup): Entry | undefined {
  const path = lookup.readFresh();
  dependOnInput(lookup);
  if (path === undefined && lookup.problem) throw lookup.problem;
  return path === undefined ? undefined : { kind: 'file', path };
}

/** The longest name that `specifier` is, or lies beneath. */
function pointerFor(specifier: string): Pointer | undefined {
  for (let end = specifier.length; end > 0; end = specifier.lastIndexOf('/', end - 1)) {
    const pointer = pointers.get(specifier.slice(0, end));
    if (pointer) return pointer;
  }
  return undefined;
}

const requireAlias: RequireOverride = (specifier) =>
  pointerFor(specifier) && { exports: aliasFor(specifier).required() };

export function toplevel(name: unknown, target: unknown): void {
  point('toplevel', name, () => entryOf('toplevel', target));
}

export function toplevelSite(name: unknown): void {
  point('toplevel.site', name, findSiteEntry);
}

/**
 * For work that is asked for now and starts later. The result points each name back to where it is now, and returns
 * what undoes that. Only work that is asked for from within such other work inherits its targets.
 */
export function rememberTargets(isNested: boolean): () => () => void {
  const remembered = [...pointers.values()].map((pointer) => ({
    pointer,
    then: isNested ? pointer.target : pointer.chosen,
  }));
  return () => {
    const moved = remembered.map((item) => ({ ...item, latest: item.pointer.target }));
    for (const { pointer, then } of moved) pointer.moveTo(then);
    return () => {
      // One that was pointed elsewhere meanwhile stays there.
      for (const { pointer, then, latest } of moved) if (pointer.target === then) pointer.moveTo(latest);
    };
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
  // A copy, as `rememberTargets` tells one call from another by identity.
  const target = { ...find(name) };
  const pointer = pointers.get(name);
  if (pointer) return pointer.moveTo((pointer.chosen = target));
  const stale = instancesInUse().filter((instance) => hasAskedFor(instance, name));
  pointers.set(name, new Pointer(name, target));
  overrideRequires(requireAlias);
  evictModules(stale);
}

/** Whether it may hold what `name` meant until now: a package, a linked one, a failed require, or a shorter name. */
function hasAskedFor({ module: entry, inputs: beliefs }: Instance, name: string): boolean {
  const shorter = pointerFor(name);
  const asks = (fact: Input): boolean => fact instanceof Resolution && `${fact.specifier}/`.startsWith(`${name}/`);
  const folder = join(sep, 'node_modules', ...name.split('/').slice(0, name.startsWith('@') ? 2 : 1), sep);
  if ([...beliefs.keys()].some((fact) => fact === shorter || asks(fact))) return true;
  return entry !== undefined && childModules(entry).some((child) => child.filename?.includes(folder));
}
