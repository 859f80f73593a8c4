/** Handles on single modules. */
import { memoize } from '../common/memoize';
import { options } from '../common/options';
import { type LiveModule, knownFiles, liveModule } from '../reload';
import { handleOfKind, kindOf } from './forward';
import { type HandleInfo, type Kind, isObject } from './registry';
import { spellingIn } from './spelling';

class ModuleInfo implements HandleInfo {
  readonly path: string;
  readonly isNamespace = false;
  readonly module: LiveModule;
  readonly handles: Partial<Record<Kind, object>> = {};
  last: unknown = undefined;

  constructor(file: string) {
    this.path = file;
    this.module = liveModule(file);
  }

  file(): string {
    return this.path;
  }

  read(): unknown {
    return (this.last = this.module.exports());
  }
}

/** The spelling of a file's path that the graph uses. */
export const usualFile: (path: string) => string = spellingIn(knownFiles);

const infoFor = memoize((file) => new ModuleInfo(file));

/** Loads `file` if needed and returns its handle. A primitive export cannot be proxied, so it is returned as is. */
export function moduleHandle(file: string): unknown {
  const info = infoFor(usualFile(file));
  const exports = info.module.exports(isObject);
  if (!isObject(exports) || options.check === 'off') return exports;
  return handleOfKind(kindOf(exports), info);
}
