/** `module.relmod` */
import Module from 'node:module';
import { dirname } from 'node:path';
import { badArgument } from '../common/errors';
import { type PathLike, absolutePath } from '../common/paths';
import { addPathInput } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { instanceOf } from './adopt';
import { keptValuesOf } from './kept';
import { addUnloadHook } from './unload';

export interface Lifecycle {
  /** Runs once: before this instance's replacement runs, or when a reload leaves nothing that needs it. */
  onUnload(hook: () => unknown): void;
  /** An object that the next instance gets too. */
  readonly kept: Record<string, unknown>;
  /** Never evict this module. A change to it, or to one of its dependencies, gives a `'restart'` event. */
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

const lifecycles = new WeakMap<Instance, Lifecycle>();

/** Whether the module has used `module.relmod`. It then manages its own state, so it is never reloaded on a guess. */
export const usesLifecycle = (instance: Instance): boolean => lifecycles.has(instance);

function createLifecycle(instance: Instance): Lifecycle {
  return {
    kept: keptValuesOf(instance.file),
    onUnload(hook: () => unknown): void {
      if (typeof hook !== 'function') throw badArgument('module.relmod.onUnload', 'a function', hook);
      addUnloadHook(instance, hook);
    },
    pin(): void {
      instance.pinned ??= 'pin';
    },
    dependsOn(path: PathLike): void {
      const absolute = absolutePath('module.relmod.dependsOn', path, () => dirname(instance.file));
      addPathInput(instance, absolute);
    },
  };
}

/** Defines a getter on the prototype, because Node offers no hook between creating a `module` and running its code. */
export function installLifecycle(): void {
  Object.defineProperty(Module.prototype, 'relmod', {
    configurable: true,
    get(this: NodeJS.Module): object | undefined {
      const instance = typeof this.filename === 'string' && isTracked(this.filename) ? instanceOf(this) : undefined;
      if (instance && !lifecycles.has(instance)) lifecycles.set(instance, createLifecycle(instance));
      return instance && lifecycles.get(instance);
    },
    set(this: NodeJS.Module, value: unknown): void {
      Object.defineProperty(this, 'relmod', { value, configurable: true, enumerable: true, writable: true });
    },
  });
}
