/** Lets every copy of relmod in a process find the one that loaded first. Must not import other relmod files. */
import Module from 'node:module';

const KEY = Symbol.for('relmod.index');

/** The `main` module of the copy that runs the engine. */
export function firstCopy(): NodeJS.Module | undefined {
  return Reflect.get(Module, KEY) as NodeJS.Module | undefined;
}

export function claimProcess(main: NodeJS.Module): void {
  Object.defineProperty(Module, KEY, { value: main, configurable: true });
}
