/** Maps each handle to its module or folder, so that a handle can be recognised without triggering its traps. */
import type { InspectOptionsStylized } from 'node:util';

/** `typeof` and `Array.isArray` look at a proxy's target, so each kind of exports needs its own proxy. */
export type Kind = 'function' | 'array' | 'object';

export interface HandleInfo {
  /** The module's file, or the namespace's folder. */
  readonly path: string;
  readonly isNamespace: boolean;
  /** The proxies created so far for this module or folder. */
  readonly handles: Partial<Record<Kind, object>>;
  /** Checks for changes and returns the current exports. A namespace with no index returns its own handle. */
  read(): unknown;
  /** The exports that the last `read` returned. */
  last?: unknown;
  /** A namespace has its own proxy traps, and its own text for `util.inspect`. */
  traps?(): ProxyHandler<object>;
  show?(options: InspectOptionsStylized): string;
}

export const infoByHandle = new WeakMap<object, HandleInfo>();

export const handleInfo = (value: unknown): HandleInfo | undefined => infoByHandle.get(value as object);

export function isObject(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** The current plain exports of a handle. Anything else is returned as it is. */
export function unwrap<T>(handle: T): T {
  let value: unknown = handle;
  // Loop, because a module may export another handle. `seen` stops at a namespace with no index, which returns itself.
  const seen = new Set<HandleInfo>();
  for (let info = handleInfo(value); info && !seen.has(info); info = handleInfo(value)) {
    seen.add(info);
    value = info.read();
  }
  return value as T;
}
