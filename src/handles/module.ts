/** The handle on a file. */
import { interned } from '../files/fact';
import { options } from '../options';
import { liveExports } from '../reload/live';
import { type Slot, slotFor } from '../reload/registry';
import { type Kind, createHandle, forwardingTraps, kindOf } from './forward';
import { type HandleInfo, isObject } from './known';

class ModuleInfo implements HandleInfo {
  readonly path: string;
  readonly isNamespace = false;
  readonly slot: Slot;
  readonly handles: Partial<Record<Kind, object>> = {};
  last: unknown = undefined;

  constructor(file: string) {
    this.path = file;
    this.slot = slotFor(file);
  }

  file(): string {
    return this.path;
  }

  read(): unknown {
    return (this.last = liveExports(this.slot));
  }
}

const infoFor = interned((file) => new ModuleInfo(file));

/** Loads `file` if it must, and gives its handle, or the primitive that it exports. */
export function moduleHandle(file: string): unknown {
  const info = infoFor(file);
  const exports = liveExports(info.slot, isObject);
  if (!isObject(exports) || options.check === 'off') return exports;
  const kind = kindOf(exports);
  return (info.handles[kind] ??= createHandle(
    kind,
    info,
    (self) => forwardingTraps(info, self),
    () => info.read(),
  ));
}
