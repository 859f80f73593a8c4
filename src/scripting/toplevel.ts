/** `toplevel`: makes `require('name')` return a handle on a chosen file or folder, which can be changed later. */
import { isBuiltin } from 'node:module';
import { join, sep } from 'node:path';
import { RelmodError, badArgument, notFound } from '../common/errors';
import { readJson } from '../common/json';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { Input } from '../files/input';
import type { Entry } from '../files/lookup';
import { fileStamp } from '../files/stamp';
import { handleOfKind, kindOf } from '../handles/forward';
import { entryAt, handleOn, readAndDepend } from '../handles/namespace';
import { type HandleInfo, handleInfo } from '../handles/registry';
import { type Target, entryOf } from '../handles/targets';
import { childModules } from '../loader/cache';
import { type RequireOverride, overrideRequires } from '../loader/hook';
import { type Instance, activate, dependOnInput, evictModules, instancesInUse } from '../reload';
import { resolveExports } from '../resolve/package-map';
import { Resolution, isPath, resolution } from '../resolve/resolution';
import { findSiteEntry } from './site';

type Targets = Map<string, Entry>;

/** The target last passed to `toplevel` for each name. */
const chosen: Targets = new Map();
/** The targets that each unfinished test run uses in place of `chosen`, innermost last. */
const ofRuns: Targets[] = [];

const targetOf = (name: string): Entry => (ofRuns.at(-1)?.get(name) ?? chosen.get(name)) as Entry;

/** A name's target, as an input. When it changes, the modules that read from the old one become stale. */
class TargetInput extends Input {
  changedFile(): string {
    return targetOf(this.path).path;
  }

  protected readDisk(): boolean {
    this.value = targetOf(this.path).path;
    return true;
  }
}

const inputFor = memoize((name) => new TargetInput(name));
const updateInputs = (): void => chosen.forEach((_target, name) => inputFor(name).readFresh());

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
 * which may start later. A nested run inherits the targets of the run that started it.
 */
export function rememberTargets(isNested: boolean): <T>(run: () => Promise<T>) => Promise<T> {
  const snapshot = new Map((isNested && ofRuns.at(-1)) || chosen);
  return (run) => {
    ofRuns.push(snapshot);
    updateInputs();
    return run().finally(() => {
      ofRuns.splice(ofRuns.indexOf(snapshot), 1);
      updateInputs();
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
  const target = find(name);
  const stale = chosen.has(name) ? [] : instancesInUse().filter((instance) => mayHaveRequired(instance, name));
  for (const targets of [chosen, ...ofRuns]) targets.set(name, target);
  updateInputs();
  overrideRequires(requireAlias);
  evictModules(stale);
}

/**
 * Whether a module may have required `name` before it was registered, and so must be reloaded. The name may have
 * resolved to a package, a linked package or a shorter registered name, or have failed to resolve.
 */
function mayHaveRequired({ module: entry, inputs }: Instance, name: string): boolean {
  const shorter = inputFor.all.get(nameIn(name) ?? '');
  const asks = (input: Input): boolean => input instanceof Resolution && `${input.specifier}/`.startsWith(`${name}/`);
  const folder = join(sep, 'node_modules', ...name.split('/').slice(0, name.startsWith('@') ? 2 : 1), sep);
  if ([...inputs.keys()].some((input) => input === shorter || asks(input))) return true;
  return entry !== undefined && childModules(entry).some((child) => child.filename?.includes(folder));
}

/** The longest registered name that `specifier` starts with: `a/b/c`, then `a/b`, then `a`. */
function nameIn(specifier: string): string | undefined {
  for (let end = specifier.length; end > 0; end = specifier.lastIndexOf('/', end - 1)) {
    if (chosen.has(specifier.slice(0, end))) return specifier.slice(0, end);
  }
  return undefined;
}

const requireAlias: RequireOverride = (specifier) => {
  if (nameIn(specifier) === undefined) return undefined;
  const handle = handleOn(entryFor(specifier));
  const alias = aliasFor(specifier);
  // A primitive cannot be live, so the caller then depends on the target.
  return { exports: handleInfo(handle) ? handleOfKind(kindOf(handle as object), alias) : alias.read() };
};

/** The state behind the handle for one specifier, such as `impl/util`. The handle survives a change of target. */
const aliasFor = memoize<HandleInfo>((specifier) => ({
  handles: {},
  last: undefined,
  get path() {
    return entryFor(specifier).path;
  },
  get isNamespace() {
    return entryFor(specifier).kind === 'folder';
  },
  file: () => handleInfo(handleOn(entryFor(specifier)))?.file(),
  read() {
    dependOnInput(inputFor(nameIn(specifier) as string));
    const handle = handleOn(entryFor(specifier));
    const info = handleInfo(handle);
    this.last = info ? info.read() : handle;
    // Forward to the namespace itself, since its index's exports lack the folder's entries.
    return info?.isNamespace ? handle : this.last;
  },
}));

function entryFor(specifier: string): Entry {
  const name = nameIn(specifier) as string;
  const target = targetOf(name);
  const subpath = `.${specifier.slice(name.length)}`;
  if (target.kind === 'file') {
    if (subpath === '.') return target;
    const problem = `Cannot find '${specifier}': '${name}' is the file ${displayPath(target.path)}`;
    throw notFound(`${problem}. Point it at a folder.`);
  }
  const exported = resolveExports(manifestIn(target.path)?.exports, subpath, ['node', 'require']);
  const entry = entryAt(() => target.path, exported ?? subpath);
  // A namespace would ignore a package's entry point, so resolve that as `require` does.
  const main = entry.kind === 'folder' && manifestIn(entry.path) && readAndDepend(resolution(entry.path, './'));
  return main ? { kind: 'file', path: main } : entry;
}

function manifestIn(dir: string): { exports?: unknown } | undefined {
  const file = join(dir, 'package.json');
  return readAndDepend(fileStamp(file)) === undefined ? undefined : Object(readJson(file, 'RELMOD_BAD_PACKAGE'));
}
