import { stackScripts } from '../files/call-stack';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a wrapper must fit any of Node's overloaded functions
type Untyped = any;

/** Runs in place of a patched function. `proceed` calls the original with `args`, which the wrapper may edit first. */
export type Wrapper<Self = Untyped> = (proceed: () => Untyped, args: Untyped[], self: Self) => unknown;

/**
 * Wraps the named methods of `object`, and skips any that it lacks. Each becomes a `Proxy` of the original, which
 * preserves its name, its length and properties such as `util.promisify.custom`.
 */
export function patch<Self = Untyped>(object: object, names: string | readonly string[], wrapper: Wrapper<Self>): void {
  const handler = { apply: callWrapper, wrapper };
  for (const name of [names].flat()) {
    const original: unknown = Reflect.get(object, name);
    if (typeof original === 'function') Reflect.set(object, name, new Proxy(original, handler));
  }
}

/**
 * The `apply` trap of every patch, so `this` is the proxy's handler. It is one function, so that `callingScript` can find
 * its frame on the stack.
 */
function callWrapper(this: { wrapper: Wrapper }, original: () => unknown, self: unknown, args: unknown[]): unknown {
  return this.wrapper(() => Reflect.apply(original, self, args), args, self);
}

/** For a wrapper: the script that called the patched function. Scripts that match `forwarders` are skipped. */
export function callingScript(forwarders?: RegExp): string | undefined {
  // Each frame costs time. One is spare for a native caller such as `forEach`, and forwarders may add four.
  return stackScripts(forwarders ? 6 : 2, callWrapper).find((script) => !forwarders?.test(script));
}
