/** Tells handles from other values, without touching them. */

export interface HandleInfo {
  /** The module's file, or the namespace's folder. */
  readonly path: string;
  readonly isNamespace: boolean;
  /** The file whose exports it acts as: for a namespace, its index if it has one that runs. */
  file(): string | undefined;
  /** The current exports, after a check. A namespace with no index gives its own handle. */
  read(): unknown;
  /** The exports as of the last `read`, with no check. */
  last: unknown;
}

const handles = new WeakMap<object, HandleInfo>();

export function register<Handle extends object>(handle: Handle, info: HandleInfo): Handle {
  handles.set(handle, info);
  return handle;
}

export function handleInfo(value: unknown): HandleInfo | undefined {
  return handles.get(value as object);
}

export function isObject(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** The current plain exports of a handle. Anything else is returned as it is. */
export function unwrap<T>(handle: T): T {
  let value: unknown = handle;
  // A module may export a handle, and a browsed namespace stands for itself.
  const seen = new Set<HandleInfo>();
  for (let info = handleInfo(value); info && !seen.has(info); info = handleInfo(value)) {
    seen.add(info);
    value = info.read();
  }
  return value as T;
}
