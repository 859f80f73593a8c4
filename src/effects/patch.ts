// eslint-disable-next-line @typescript-eslint/no-explicit-any -- it stands for any of Node's overloaded functions
type Untyped = any;

/** Takes the place of a function. `proceed` calls the original, with `args` as they are by then. */
export type Wrapper<Self = Untyped> = (proceed: () => Untyped, args: Untyped[], self: Self) => unknown;

/** A `Proxy`, so that the function's name, length and properties such as `util.promisify.custom` stay. */
function wrapped<Original extends object>(original: Original, around: Wrapper): Original {
  return new Proxy(original, {
    apply: (target, self, args) => around(() => Reflect.apply(target as () => unknown, self, args), args, self),
  });
}

/** Wraps those of `holder`'s methods that it has. */
export function patch<Self = Untyped>(holder: object, names: string | readonly string[], around: Wrapper<Self>): void {
  for (const name of [names].flat()) {
    const original: unknown = Reflect.get(holder, name);
    if (typeof original === 'function') Reflect.set(holder, name, wrapped(original, around));
  }
}
