/** `relmod.keep` and `relmod.forget` */
import { badArgument } from '../common/errors';
import { callingFile } from '../files/call-stack';
import { currentInstance, evictModules, keepValue, keptValuesOf } from '../reload';
import { type Target, entryOf, fileOf } from './targets';

/** The REPL and `node -e` have no file, and share this name in place of one. */
const NO_FILE = '[repl]';

/**
 * Returns the value that `create` made the first time that the calling file used `name`, through every reload. If
 * `create` throws or rejects, the next call tries again.
 */
export function keep<Value>(name: string, create: () => Value): Value {
  if (typeof name !== 'string') throw badArgument('keep', 'a string as the name', name);
  if (typeof create !== 'function') throw badArgument('keep', 'a function that creates the value', create);
  return keepValue(callingFile() ?? NO_FILE, name, create);
}

/**
 * Drops the value that the calling file keeps under `name`, and returns whether there was one. With `target`, it drops
 * that module's value instead, and the module runs again when it is next used.
 */
export function forget(name: string, target?: Target): boolean {
  if (typeof name !== 'string') throw badArgument('forget', 'a string as the name', name);
  const file = target === undefined ? (callingFile() ?? NO_FILE) : fileOf('forget', entryOf('forget', target));
  const values = keptValuesOf(file);
  if (!Object.hasOwn(values, name)) return false;
  delete values[name];
  const holder = target === undefined ? undefined : currentInstance(file);
  if (holder) evictModules([holder]);
  return true;
}
