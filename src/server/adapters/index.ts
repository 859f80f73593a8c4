/** Packages that keep the app's state in themselves need a little help across a reload. */
import { installHook } from '../../loader/hook';
import { adaptCluster } from './cluster';
import { adaptExpress } from './express';
import { adaptSession } from './express-session';
import { adaptMongoose, forgetReplacedModels } from './mongoose';

/** `giveUp` is for an app that cannot be reloaded in place. */
export function installAdapters(giveUp: (why: string) => void): void {
  // Each is given the package's exports, once, and may return others to take their place.
  const adapters = new Map<string, (exports: never) => unknown>([
    ['express', adaptExpress],
    ['express-session', adaptSession],
    ['mongoose', adaptMongoose],
    ['cluster', (cluster) => adaptCluster(cluster, giveUp)],
  ]);
  const adapted = new WeakMap<object, unknown>();
  installHook((specifier, _parent, _isMain, proceed) => {
    const exports = proceed(specifier) as never;
    const adapter = adapters.get(specifier.replace(/^node:/, ''));
    if (!adapter || Object(exports) !== exports) return exports;
    if (!adapted.has(exports)) adapted.set(exports, adapter(exports) ?? exports);
    return adapted.get(exports);
  });
}

/** Call just before the entry runs again. */
export function prepareAdapters(): void {
  forgetReplacedModels();
}
