// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a wrapper must fit any of Node's overloaded functions
type Untyped = any;

/** Runs in place of a patched function. `proceed` calls the original with `args`, which the wrapper may edit first. */
export type Wrapper<Self = Untyped> = (proceed: () => Untyped, args: Untyped[], self: Self) => unknown;

/**
 * Wraps the named methods of `object`, and skips any that it lacks. Each becomes a `Proxy` of the original, which
 * preserves its name, its length and properties such as `util.promisify.custom`.
 */
export function patch<Self = Untyped>(object: object, names: string | readonly string[], wrapper: Wrapper<Self>): void {
  const apply = (original: () => unknown, self: Self, args: unknown[]): unknown =>
    wrapper(() => Reflect.apply(original, self, args), args, self);
  for (const name of [names].flat()) {
    const original: unknown = Reflect.get(object, name);
    if (typeof original === 'function') Reflect.set(object, name, new Proxy(original, { apply }));
  }
}
