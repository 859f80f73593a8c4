import { createRequire } from 'node:module';
import { join } from 'node:path';
import { callingFile } from '../files/call-stack';
import { type Namespace, PROBED_KEYS } from '../handles/namespace';

/** Reading `auto.fs` or `auto['lodash/fp']` requires that module, resolved from the calling file. */
export const auto: Namespace = new Proxy<Namespace>({}, { get: requireForCaller });

function requireForCaller(target: object, key: string | symbol): unknown {
  if (typeof key === 'symbol' || PROBED_KEYS.includes(key) || key in target) return Reflect.get(target, key);
  return createRequire(callingFile() ?? join(process.cwd(), '[auto]'))(key);
}
