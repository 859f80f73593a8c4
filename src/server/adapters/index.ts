/** Packages that keep the app's state in themselves need a little help across a reload. */
import { cached } from '../../loader/cache';
import { installHook } from '../../loader/hook';
import { adaptExpress } from './express';
import { adaptSession } from './express-session';
import { adaptMongoose, forgetReplacedModels } from './mongoose';

/** Each is given the package's exports, once, and may return others to take their place. */
const adapters = new Map<string, (exports: never) => unknown>([
  ['express', adaptExpress],
  ['express-session', adaptSession],
  ['mongoose', adaptMongoose],
]);
/** `import` asks for a package by its file. */
const PACKAGE_MAIN = /[\\/]node_modules[\\/]([\w-]+)[\\/]index\.js$/;

export function installAdapters(): void {
  const adapted = new WeakMap<object, unknown>();
  installHook((specifier, _parent, _isMain, proceed) => {
    const exports = proceed(specifier) as never;
    const adapter = adapters.get(PACKAGE_MAIN.exec(specifier)?.[1] ?? specifier);
    if (!adapter || Object(exports) !== exports) return exports;
    if (!adapted.has(exports)) {
      const result = (adapter(exports) ?? exports) as object;
      adapted.set(exports, result).set(result, result);
    }
    // `import` takes the exports from the cache, and not from us.
    const entry = cached(specifier);
    if (entry) entry.exports = adapted.get(exports);
    return adapted.get(exports);
  });
}

/** Call just before the entry runs again. */
export function prepareAdapters(): void {
  forgetReplacedModels();
}
