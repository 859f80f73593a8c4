/** relmod's hooks on `Module._load` and `Module._resolveFilename`, which see every `require` and `require.resolve`. */
import { isBuiltin } from 'node:module';
import { isRelmodFile, isTracked } from '../files/tracked';
import { areOwnConditions } from '../resolve/resolution';
import { handleParent } from './handle-load';
import { type Location, freshFile, locateWith, packagesFrom } from './locate';
import { type Parent, folderOf, loader } from './node';
import { isAskingResolver } from './run-resolver';
import { hasResolveHooks, isNodeResolver, nodeResolvers } from './third-party';

/** Tells the hook how to carry out one `require`. */
export interface RequirePlan {
  /** The string to pass to Node: the specifier as typed, or the absolute path of a file. */
  request: string;
  /** The file that `request` resolves to, if that is known. It saves Node the search. */
  file?: string;
  /** Replaces the call to Node. It can still make that call, through `proceed`. */
  instead?: (proceed: () => unknown) => unknown;
  /** Called when the `require` has returned or thrown. */
  finish?: (ok: boolean, exports: unknown) => void;
}

/** Returns `undefined` to leave the `require` alone. */
type Interceptor = (specifier: string, parent: Parent, isMain: boolean) => RequirePlan | undefined;

/** Returns the exports for a `require`, or `undefined` to let it load as usual. */
export type RequireOverride = (specifier: string, parent: Parent) => { exports: unknown } | undefined;

const overrides: RequireOverride[] = [];
/**
 * The cache entries of relmod's own files. They are put back whenever one more of its files loads. If the program had
 * emptied `require.cache`, that file would otherwise load a second engine, with an empty graph.
 */
const ownModules = new Set<NodeJS.Module>();
/** The `require` that has just been passed to Node, which is about to resolve it again. */
let planned: { plan: RequirePlan; parentFile: string | undefined } | undefined;

/**
 * Lets a feature supply the result of a `require`, as `fresh` does for its stubs. `override` is asked after the others,
 * or before them with `first`. It never sees relmod's own requires.
 */
export function overrideRequires(override: RequireOverride, { first = false } = {}): void {
  if (overrides.includes(override)) return;
  if (first) overrides.unshift(override);
  else overrides.push(override);
}

/**
 * Wraps the current `Module._load`, passing on every argument (Node 22 added a fourth). The interceptor returns a plan
 * instead of calling Node itself, so that each nested `require` adds only one relmod frame to the stack.
 */
export function installHook(intercept: Interceptor): void {
  const original = loader._load;
  rememberOwnModules(Object.values(loader._cache));
  loader._load = function (this: unknown, ...args) {
    const plan = planRequire(intercept, args[0], args[1], args[2] === true);
    if (!plan) return original.apply(this, args);
    args[0] = plan.request;
    planned = { plan, parentFile: args[1]?.filename };
    let exports: unknown;
    let ok = false;
    // Nothing is caught, because throwing an error again changes the source line that Node prints for it.
    try {
      exports = plan.instead ? plan.instead(() => original.apply(this, args)) : original.apply(this, args);
      ok = true;
      return exports;
    } finally {
      planned = undefined;
      plan.finish?.(ok, exports);
    }
  };
}

function planRequire(
  intercept: Interceptor,
  specifier: string,
  parent: Parent,
  isMain: boolean,
): RequirePlan | undefined {
  if (typeof specifier !== 'string' || parent === handleParent) return undefined;
  const isOurs = parent?.filename && isRelmodFile(parent.filename);
  if (isOurs && specifier.startsWith('.')) {
    for (const entry of ownModules) loader._cache[entry.filename] ??= entry;
    return { request: specifier, finish: () => rememberOwnModules(parent.children) };
  }
  for (const override of isOurs ? [] : overrides) {
    const result = override(specifier, parent);
    if (result) return { request: specifier, instead: () => result.exports };
  }
  return intercept(specifier, parent, isMain);
}

/** Gives `require.resolve` in a tracked file the answer of a fresh process. `onResolve` hears of each such call. */
export function hookResolveFilename(onResolve: (location: Location, parent: NodeJS.Module) => void): void {
  const original = loader._resolveFilename;
  loader._resolveFilename = function hook(this: unknown, ...args): string {
    const [specifier, parent, , options] = args;
    const resolve = (): string => original.apply(this, args);
    if (isAskingResolver || !parent || typeof specifier !== 'string' || isBuiltin(specifier)) return resolve();
    if (options?.paths || !areOwnConditions(options?.conditions)) return resolve();
    const isNodeAlone = isNodeResolver(original);

    // Node calls this for a `require` too. Skip its search, unless a third party could choose another file.
    if (specifier === planned?.plan.request && parent.filename === planned.parentFile) {
      const { file } = planned.plan;
      planned = undefined;
      return file && isNodeAlone && loader._resolveFilename === hook && !hasResolveHooks() ? file : resolve();
    }

    if (!isTracked(String(parent.filename)) || packagesFrom(folderOf(parent)).has(specifier)) return resolve();
    const location = locateWith({ resolve, isNodeAlone }, specifier, parent, true);
    if (!location) return resolve();
    onResolve(location, parent);
    return freshFile(location, parent) ?? resolve();
  };
  if (nodeResolvers.has(original)) nodeResolvers.add(loader._resolveFilename);
}

function rememberOwnModules(entries: readonly (NodeJS.Module | undefined)[]): void {
  for (const entry of entries) if (entry?.filename && isRelmodFile(entry.filename)) ownModules.add(entry);
}
