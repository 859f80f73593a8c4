/** The hook on `Module._load`, through which every `require` in the process passes. */
import { isRelmodFile } from '../files/tracked';
import { handleParent } from './handle-load';
import { located } from './locate';
import { type Parent, loader } from './node';

/** Tells the hook how to carry out one `require`. */
export interface RequirePlan {
  /** The string to pass to Node: the specifier as typed, or the absolute path of a file. */
  request: string;
  /** The file that `request` resolves to, if that is known. It saves Node the search. */
  file?: string;
  /** Replaces the call to Node. It can still make that call, through `proceed`. */
  instead?: (proceed: () => unknown) => unknown;
  finish?: (ok: boolean, exports: unknown) => void;
}

/** Returns `undefined` to leave the `require` alone. */
type Interceptor = (specifier: string, parent: Parent, isMain: boolean) => RequirePlan | undefined;

/** Returns the exports for a `require`, or `undefined` to let it load as usual. */
export type RequireOverride = (specifier: string, parent: Parent) => { exports: unknown } | undefined;

const overrides: RequireOverride[] = [];
/**
 * Some of relmod's files load on first use. If the program has emptied `require.cache` by then, these are put back, or
 * that file would load a second engine with an empty graph.
 */
const ownModules = new Set<NodeJS.Module>();

/**
 * Lets a feature supply the result of a `require`, as `fresh` does for its stubs. `override` is asked after the others,
 * or before them with `first`. It never sees relmod's own requires.
 */
export function overrideRequires(override: RequireOverride, { first = false } = {}): void {
  if (!overrides.includes(override)) overrides[first ? 'unshift' : 'push'](override);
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
    located.request = args[0] = plan.request;
    located.parentFile = args[1]?.filename;
    located.file = plan.file;
    let exports: unknown;
    let ok = false;
    // Nothing is caught, because throwing an error again changes the source line that Node prints for it.
    try {
      exports = plan.instead ? plan.instead(() => original.apply(this, args)) : original.apply(this, args);
      ok = true;
      return exports;
    } finally {
      located.request = '';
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

function rememberOwnModules(entries: readonly (NodeJS.Module | undefined)[]): void {
  for (const entry of entries) if (entry?.filename && isRelmodFile(entry.filename)) ownModules.add(entry);
}
