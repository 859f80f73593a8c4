export type Memoized<Result> = ((key: string) => Result) & { all: Map<string, Result> };

/** Wraps `create` so that it is called once for each key. The `all` property holds the results so far. */
export function memoize<Result>(create: (key: string) => Result): Memoized<Result> {
  const all = new Map<string, Result>();
  const get = (key: string): Result => {
    let result = all.get(key);
    if (result === undefined) all.set(key, (result = create(key)));
    return result;
  };
  return Object.assign(get, { all });
}
