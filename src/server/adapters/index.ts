/**
 * Adapters patch third-party packages that hold on to parts of the app, such as routes, models or sessions. To support
 * another package, add a file to this folder and list it in `adapters`.
 */
import { aroundRequires } from '../../loader/wrappers';
import { adaptExpress } from './express';
import { installSessionAdapter } from './express-session';
import { adaptMongoose } from './mongoose';
import { adaptPassport } from './passport';

/** By package name. An adapter is called once with the package's exports, when the app first loads the package. */
const adapters = new Map<string, (exports: never) => void>([
  ['express', adaptExpress],
  ['mongoose', adaptMongoose],
  ['passport', adaptPassport],
]);
/** Finds a package's name in the path of its main file, because `import` loads a CommonJS package by that path. */
const PACKAGE_MAIN = /[\\/]node_modules[\\/]([\w-]+)[\\/](?:(?<=passport.)lib[\\/])?index\.js$/;

export function installAdapters(): void {
  installSessionAdapter();
  const adapted = new WeakSet<object>();
  aroundRequires((specifier, _parent, proceed) => {
    const exports = proceed() as never;
    const adapter = adapters.get(PACKAGE_MAIN.exec(specifier)?.[1] ?? specifier);
    if (adapter && Object(exports) === exports && !adapted.has(exports)) {
      adapted.add(exports);
      adapter(exports);
    }
    return exports;
  });
}
