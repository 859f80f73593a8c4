/** How copies of relmod find the one that loaded first. This file must import nothing of ours. */
import Module from 'node:module';

const KEY = Symbol.for('relmod.index');

/** The `index` module of the copy that runs the engine. */
export function firstCopy(): NodeJS.Module | undefined {
  return Reflect.get(Module, KEY) as NodeJS.Module | undefined;
}

export function claimProcess(index: NodeJS.Module): void {
  Object.defineProperty(Module, KEY, { value: index, configurable: true });
}
