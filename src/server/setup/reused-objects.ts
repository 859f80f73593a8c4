/**
 * Finds the variables that hold the very same object after a module has run again. If the call that fills one was edited,
 * as `const log = loggers.get('app', options)` may be, the package has ignored the new arguments.
 */
import { isObject } from '../../handles/registry';
import type { Instance } from '../../reload';
import { dataOf } from '../shared-state/shared-objects';
import { propertiesOf } from '../shared-state/snapshot';

/** For each module, the objects that it held when it had loaded. */
const heldAtLoad = new WeakMap<Instance, WeakSet<object>>();

export function recordHeldObjects(instance: Instance): void {
  heldAtLoad.set(instance, new WeakSet(namedValues(instance).flatMap(([, value]) => (isObject(value) ? [value] : []))));
}

/** The names of variables and exports. `exports` stands for `module.exports`. */
export function findReusedObjects(old: Instance, current: Instance): Set<string> {
  const held = heldAtLoad.get(old);
  return new Set(namedValues(current).flatMap(([name, value]) => (held?.has(value as object) ? name : [])));
}

function namedValues(instance: Instance): [string, unknown][] {
  return [['exports', instance.module?.exports], ...dataOf(instance).flatMap(propertiesOf)];
}
