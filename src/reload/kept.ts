/** The values that outlive a reload: the one store behind `module.relmod.kept` and `relmod.keep`. */
import { types } from 'node:util';
import { memoize } from '../common/memoize';
import { loading } from './state';

/** One entry of the store, in the form in which it can pass to another process. */
export interface KeptValue {
  /** The absolute path of the file that keeps it. */
  file: string;
  name: string;
  /** For an async `create`, what it resolved to. While it is still running, the promise itself. */
  value: unknown;
  /** The program sees a promise for `value`. */
  isAsync: boolean;
}

/** The values of one file, by name. This object is that file's `module.relmod.kept`. */
export const keptValuesOf = memoize((): Record<string, unknown> => ({}));

/** What each promise from an async `create` has resolved to. */
const resolved = new WeakMap<object, unknown>();
/** The promise of each async `create` that is still running, with its file. */
const awaited = new Map<object, string>();
/** The `create` that is running now: the file that keeps its value, and how many modules were loading at the call. */
let creating: { file: string; depth: number } | undefined;

/** Whether a `create` is running. What it starts or reads belongs to the kept value, and not to the module. */
export const isCreatingKept = (): boolean => creating?.depth === loading.length;
export const isCreatingKeptFor = (file: string): boolean => isCreatingKept() && creating?.file === file;

/** Whether an async `create` of `file` has not finished yet. */
export const isAwaitingKept = (file: string): boolean => [...awaited.values()].includes(file);

/** The value that `file` keeps under `name`. If there is none, `create` makes it. A failure is not remembered. */
export function keepValue<Value>(file: string, name: string, create: () => Value): Value {
  const values = keptValuesOf(file);
  if (Object.hasOwn(values, name)) return values[name] as Value;
  const outer = creating;
  creating = { file, depth: loading.length };
  let created: Value;
  try {
    created = create();
  } finally {
    creating = outer;
  }
  if (!types.isPromise(created)) return store(values, name, created);
  awaited.set(created, file);
  // The program gets this second promise, so that Node still reports a rejection that it does not handle.
  const promise: Promise<unknown> = created.then(
    (value) => {
      awaited.delete(created);
      resolved.set(promise, value);
      return value;
    },
    (error: unknown) => {
      awaited.delete(created);
      if (values[name] === promise) delete values[name];
      throw error;
    },
  );
  return store(values, name, promise as Value);
}

/** Gives `file` an empty store while `run` runs. */
export function withoutKeptValues(file: string, run: () => void): void {
  const values = keptValuesOf(file);
  keptValuesOf.all.delete(file);
  try {
    run();
  } finally {
    keptValuesOf.all.set(file, values);
  }
}

/** Every kept value of every file. */
export function listKept(): KeptValue[] {
  return [...keptValuesOf.all].flatMap(([file, values]) =>
    Object.entries(values).map(([name, value]) => {
      const isAsync = types.isPromise(value) && resolved.has(value);
      return { file, name, value: isAsync ? resolved.get(value) : value, isAsync };
    }),
  );
}

/** Puts values from an earlier process into the store. Call it before the modules that use them load. */
export function restoreKept(entries: readonly KeptValue[]): void {
  for (const { file, name, value, isAsync } of entries) {
    const promise = isAsync ? Promise.resolve(value) : undefined;
    if (promise) resolved.set(promise, value);
    store(keptValuesOf(file), name, promise ?? value);
  }
}

/** Unlike an assignment, this also works for the name `__proto__`. */
function store<Value>(values: object, name: string, value: Value): Value {
  Object.defineProperty(values, name, { value, configurable: true, enumerable: true, writable: true });
  return value;
}
