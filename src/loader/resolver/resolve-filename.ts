/** The hook on `Module._resolveFilename`. `require.resolve` calls that function directly, without `Module._load`. */
import { areOwnConditions } from '../../resolve/resolution';
import { type Parent, type ResolveFilename, loader } from '../node';
import { hasStockFinder } from './custom';
import { hasResolveHooks } from './hooks';

/** Returns the file that a fresh process would find, or `undefined` to leave the answer to `next`. */
export type ResolveHandler = (specifier: string, parent: NodeJS.Module, next: Resolver) => string | undefined;

export interface Resolver {
  /** Returns `undefined` if the resolver throws. */
  resolve(): string | undefined;
  /** True if no third party has patched it. */
  isStock: boolean;
}

/** Node's own function, or our hook if it sits directly on that. */
let stock = /\btrySelf\(/.test(String(loader._resolveFilename)) ? loader._resolveFilename : undefined;
/** True while relmod itself is asking, when the hook must not answer. */
let asking = false;
/** The `require` that was located last, which Node is about to resolve again. */
const located = { request: '', parentFile: '', file: undefined as string | undefined };

export function hasStockResolver(): boolean {
  return loader._resolveFilename === stock && hasStockFinder();
}

/** Calls `resolve` with the hook turned off. */
export function ask(resolve: () => string | undefined): string | undefined {
  const before = asking;
  asking = true;
  try {
    return resolve();
  } catch {
    return undefined; // The real call will throw the same error.
  } finally {
    asking = before;
  }
}

/** Says that Node is about to resolve `request` for a `require`, so the hook has nothing to add. `file` saves the search. */
export function expectResolve(request: string, parent: Parent, file: string | undefined): void {
  located.request = request;
  located.parentFile = parent?.filename ?? '';
  located.file = file;
}

/** Call after the `require`. Node skips the resolving if it has the result in a cache. */
export function forgetExpected(): void {
  located.request = '';
}

export function hookResolveFilename(handle: ResolveHandler): void {
  const original = loader._resolveFilename;
  const wasStock = original === stock;
  const hook: ResolveFilename = function (this: unknown, ...args) {
    const parent = args[1];
    const options = args[3];
    if (asking || !parent || options?.paths || !areOwnConditions(options?.conditions))
      return original.apply(this, args);
    if (args[0] === located.request && parent.filename === located.parentFile) {
      forgetExpected();
      return (hasStockResolver() && !hasResolveHooks() && located.file) || original.apply(this, args);
    }
    const next = { resolve: () => ask(() => original.apply(this, args)), isStock: wasStock && hasStockFinder() };
    return (typeof args[0] === 'string' ? handle(args[0], parent, next) : undefined) ?? original.apply(this, args);
  };
  loader._resolveFilename = hook;
  if (wasStock) stock = hook;
}
