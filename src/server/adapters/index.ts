/** Packages that keep the app's state in themselves need a little help across a reload. */
import { aroundRequires } from '../../loader/wrappers';
import { adaptExpress } from './express';
import { adaptSession } from './express-session';
import { adaptMongoose } from './mongoose';
import { adaptPassport } from './passport';

/** Each is given the package's exports, once. */
const adapters = new Map<string, (exports: never) => void>([
  ['express', adaptExpress],
  ['express-session', adaptSession],
  ['mongoose', adaptMongoose],
  ['passport', adaptPassport],
]);
/** `import` asks for a package by its file. */
const PACKAGE_MAIN = /[\\/]node_modules[\\/]([\w-]+)[\\/](?:(?<=passport.)lib[\\/])?index\.js$/;

export function installAdapters(): void {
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
