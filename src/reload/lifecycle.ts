/** `module.relmod` */
import { dirname } from 'node:path';
import { badArgument } from '../errors';
import { interned } from '../files/fact';
import { type PathLike, absolutePath } from '../files/paths';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { loader } from '../loader/node';
import { instanceOf } from './adopt';
import { dependOnPath } from './beliefs';
import { addHook } from './unload';

export interface Lifecycle {
  /** Runs once: before this instance's replacement runs, or when a reload leaves nothing that needs it. */
  onUnload(hook: () => unknown): void;
  /** An object that the next instance gets too. */
  readonly kept: Record<string, unknown>;
  /** Never evict this module. A change to it, or beneath it, gives a `'restart'` event. */
  pin(): void;
  /** Reload this module when that file, or that folder's listing, changes. */
  dependsOn(path: PathLike): void;
}

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- the only way to add to Node's own type
  namespace NodeJS {
    interface Module {
      /** Present in a tracked module once relmod is loaded. */
      relmod?: Lifecycle;
    }
  }
}

const keptFor = interned((): Record<string, unknown> => ({}));
const lifecycles = new WeakMap<Instance, Lifecycle>();

/** A module that has touched `module.relmod` manages its own state, so we never reset it on a guess. */
export function usesLifecycle(instance: Instance): boolean {
  return lifecycles.has(instance);
}

function lifecycleOf(instance: Instance): Lifecycle {
  const lifecycle = lifecycles.get(instance) ?? {
    kept: keptFor(instance.file),
    onUnload(hook: () => unknown): void {
      if (typeof hook !== 'function') throw badArgument('module.relmod.onUnload', 'a function', hook);
      addHook(instance, hook);
    },
    pin(): void {
      instance.fixed ??= 'is pinned';
    },
    dependsOn(path: PathLike): void {
      dependOnPath(
        instance,
        absolutePath('module.relmod.dependsOn', path, () => dirname(instance.file)),
      );
    },
  };
  lifecycles.set(instance, lifecycle);
  return lifecycle;
}

/** An accessor on the prototype, because a module object is made, and starts to run, within one call of Node's. */
export function installLifecycle(): void {
  Object.defineProperty(loader.prototype, 'relmod', {
    configurable: true,
    get(this: NodeJS.Module): Lifecycle | undefined {
      const instance = typeof this.filename === 'string' && isTracked(this.filename) ? instanceOf(this) : undefined;
      return instance && lifecycleOf(instance);
    },
    set(this: NodeJS.Module, value: unknown): void {
      Object.defineProperty(this, 'relmod', { value, configurable: true, enumerable: true, writable: true });
    },
  });
}
