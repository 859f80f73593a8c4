/** The handle on a file. */
import { memoize } from '../common/memoize';
import { options } from '../common/options';
import { type LiveModule, liveModule } from '../reload';
import { type Kind, createHandle, forwardingTraps, kindOf } from './forward';
import { type HandleInfo, isObject } from './registry';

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

const infoFor = memoize((file) => new ModuleInfo(file));

/** Loads `file` if it must, and gives its handle, or the primitive that it exports. */
export function moduleHandle(file: string): unknown {
  const info = infoFor(file);
  const exports = info.module.exports(isObject);
  if (!isObject(exports) || options.check === 'off') return exports;
  const kind = kindOf(exports);
  return (info.handles[kind] ??= createHandle(
    kind,
    info,
    (self) => forwardingTraps(info, self),
    () => info.read(),
  ));
}
