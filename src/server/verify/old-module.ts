/**
 * Node keeps some old `module` objects for good, for example as `require.main` of each package that the first entry
 * loaded. That must not count as a use of the old code, so their references to their exports are made weak.
 */
import { clearExports } from '../../loader/cache';

/** Keeps the exports of an old module alive while its marker is, and no longer. */
const exportsByMarker = new WeakMap<object, unknown>();

export function weakenExports(module: NodeJS.Module, marker: object): void {
  exportsByMarker.set(marker, module.exports);
  clearExports(module);
  Object.defineProperty(module, 'exports', weakAccessor(new WeakRef(marker)));
}

/** A function of its own, so that these closures share no scope with a strong reference to the marker. */
function weakAccessor(marker: WeakRef<object>): PropertyDescriptor {
  return {
    configurable: true,
    get: () => exportsByMarker.get(marker.deref() ?? {}) ?? {},
    set: (value) => exportsByMarker.set(marker.deref() ?? {}, value),
  };
}
