/**
 * Adapters patch third-party packages that hold on to parts of the app, such as routes, models or sessions. To support
 * another package, add a file to this folder and list it in `adapters`.
 */
import { aroundRequires } from '../../../loader/wrappers';
import { adaptExpress } from './express';
import { adaptMongoose } from './mongoose';
import { adaptPassport } from './passport';
import { adaptSocketIo } from './socket-io';

/** By package name. An adapter is called once with the package's exports, when the app first loads the package. */
const adapters = new Map<string, (exports: never) => void>([
  ['express', adaptExpress],
  ['mongoose', adaptMongoose],
  ['passport', adaptPassport],
  ['socket.io', adaptSocketIo],
]);

const PACKAGE_NAME = /^.*[\\/]node_modules[\\/]([^\\/]+)/;

export function installAdapters(): void {
  const adapted = new WeakSet<object>();
  aroundRequires((specifier, parent, proceed) => {
    const exports = proceed() as never;
    // `import` loads a CommonJS package by the path of its file, with no parent.
    const adapter = adapters.get((!parent && PACKAGE_NAME.exec(specifier)?.[1]) || specifier);
    if (adapter && Object(exports) === exports && !adapted.has(exports)) {
      adapted.add(exports);
      adapter(exports);
    }
    return exports;
  });
}
