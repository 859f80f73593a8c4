/** The hook on `Module._load`, through which every `require` in the process passes. */
import { isRelmodFile } from '../files/tracked';
import { handleParent } from './handle-load';
import { type Load, type Parent, loader } from './node';
import { findOverride } from './overrides';
import { rememberOwnModules, restoreOwnModules } from './own-modules';
import { expectResolve, forgetExpected } from './resolver/resolve-filename';

/** Tells the hook how to carry out one `require`. */
export interface RequirePlan {
  /** The string to pass to Node: the specifier as typed, or the absolute path of a file. */
  request: string;
  /** The file that `request` resolves to, if that is known. */
  file?: string;
  /** Replaces the call to Node. It can still make that call, through `proceed`. */
  instead?: (proceed: () => unknown) => unknown;
  failed?: (error: unknown) => void;
  finish?: (ok: boolean, exports: unknown) => void;
}

/** `undefined` leaves the `require` alone. */
type OptionalPlan = RequirePlan | undefined;

export type Interceptor = (specifier: string, parent: Parent, isMain: boolean) => OptionalPlan;

/**
 * Wraps the current `Module._load`, passing on every argument (Node 22 added a fourth). The interceptor returns a plan
 * instead of calling Node itself, so that each nested `require` adds only one relmod frame to the stack.
 */
export function installHook(intercept: Interceptor): void {
  const original = loader._load;
  rememberOwnModules(Object.values(loader._cache));
  const hook: Load = function (this: unknown, ...args) {
    const plan = planRequire(intercept, args[0], args[1], args[2] === true);
    if (!plan) return original.apply(this, args);
    args[0] = plan.request;
    expectResolve(plan.request, args[1], plan.file);
    let exports: unknown;
    let ok = false;
    try {
      // Rethrowing changes the source line that Node prints for an uncaught error, so only catch when needed.
      if (!plan.failed) {
        exports = plan.instead ? plan.instead(() => original.apply(this, args)) : original.apply(this, args);
      } else {
        try {
          exports = plan.instead ? plan.instead(() => original.apply(this, args)) : original.apply(this, args);
        } catch (error) {
          plan.failed(error);
          throw error;
        }
      }
      ok = true;
      return exports;
    } finally {
      forgetExpected();
      plan.finish?.(ok, exports);
    }
  };
  loader._load = hook;
}

function planRequire(intercept: Interceptor, specifier: string, parent: Parent, isMain: boolean): OptionalPlan {
  if (typeof specifier !== 'string' || parent === handleParent) return undefined;
  const isOurs = parent?.filename && isRelmodFile(parent.filename);
  if (isOurs && specifier.startsWith('.')) {
    restoreOwnModules();
    return { request: specifier, finish: () => rememberOwnModules(parent.children) };
  }
  const override = isOurs ? undefined : findOverride(specifier, parent);
  return override ? { request: specifier, instead: () => override.exports } : intercept(specifier, parent, isMain);
}
