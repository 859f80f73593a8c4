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
/** For each `runtest` in progress, innermost last, the targets that it uses in place of `chosen`. */
const runTargets: Targets[] = [];

const targetOf = (name: string): Entry => (runTargets.at(-1)?.get(name) ?? chosen.get(name)) as Entry;

/** Lets a module depend on a name's target as it would on a file. `path` is the name, and `value` is the target. */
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
  setTarget('toplevel', name, () => entryOf('toplevel', target));
}

/** Like `toplevel`, with the path stored under the site name `name` as the target. */
toplevel.site = function site(name: string): void {
  setTarget('toplevel.site', name, findSiteEntry);
};

/**
 * Copies the targets for a test run that is being queued, and returns a function that does the run with those targets.
 * `isNested` says that a test started the run, which then takes the targets that the test sees.
 */
export function rememberTargets(isNested: boolean): <T>(run: () => Promise<T>) => Promise<T> {
  const targets = new Map(isNested ? runTargets.at(-1) : chosen);
  return (run) => {
    runTargets.push(targets);
    updateInputs();
    return run().finally(() => {
      runTargets.splice(runTargets.indexOf(targets), 1);
      updateInputs();
    });
  };
}

function setTarget(call: string, name: unknown, find: (name: string) => Entry): void {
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
  // A test may call `toplevel` itself, so the runs in progress switch too.
  for (const targets of [chosen, ...runTargets]) targets.set(name, target);
  updateInputs();
  overrideRequires(requireAlias);
  evictModules(stale);
}

/** Whether a module may have required `name` before `toplevel` first took it, and so holds something else. */
function mayHaveRequired({ module: entry, inputs }: Instance, name: string): boolean {
  for (const input of inputs.keys()) {
    // It got a tracked file, such as that of a linked package, or it found nothing.
    if (input instanceof Resolution && `${input.specifier}/`.startsWith(`${name}/`)) return true;
    // It got part of another target: that of `impl`, where `name` is `impl/sub`.
    if (input instanceof TargetInput && input.path === nameIn(name)) return true;
  }
  // It got an installed package.
  const folder = join(sep, 'node_modules', ...name.split('/').slice(0, name.startsWith('@') ? 2 : 1), sep);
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
  if (handleInfo(handle)) return { exports: handleOfKind(kindOf(handle as object), alias) };
  // The target exports a primitive, which has no handle. Reading it makes the caller depend on the target.
  return { exports: alias.read() };
};

/** What the handle for a specifier such as `impl/util` forwards to. Each access looks the target up again. */
const aliasFor = memoize<HandleInfo>((specifier) => ({
  handles: {},
  last: undefined,
  get path() {
    return entryFor(specifier).path;
  },
  get isNamespace() {
    return entryFor(specifier).kind === 'folder';
  },
  read() {
    dependOnInput(inputFor(nameIn(specifier) as string));
    const handle = handleOn(entryFor(specifier));
    const info = handleInfo(handle);
    this.last = info ? info.read() : handle;
    // Forward to the namespace itself, since its index's exports lack the folder's entries.
    return info?.isNamespace ? handle : this.last;
  },
}));

/** The file or folder that `specifier` stands for now. */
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
  if (entry.kind === 'file' || !manifestIn(entry.path)) return entry;
  // A handle on a package's folder would ignore its `main`, so resolve that as `require` does.
  const main = readAndDepend(resolution(entry.path, './'));
  return main === undefined ? entry : { kind: 'file', path: main };
}

function manifestIn(dir: string): { exports?: unknown } | undefined {
  const file = join(dir, 'package.json');
  return readAndDepend(fileStamp(file)) === undefined ? undefined : Object(readJson(file, 'RELMOD_BAD_PACKAGE'));
}
