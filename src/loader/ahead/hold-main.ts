/** Holds back what Node runs after relmod's own `-r` preload: the user's preloads, and the entry. */
import Module from 'node:module';
import { loader } from '../node';

export interface HeldMain {
  /** The `-r` preloads, in order. The list is complete once Node has tried to run the entry. */
  requires: string[];
  /** Runs them, then the `--import` preloads, then the entry. */
  run(): void;
}

/** Runs each of `specifiers` as `node -r` does. */
export function preload(specifiers: string[]): void {
  if (specifiers.length > 0) (Reflect.get(Module, '_preloadModules') as (specifiers: string[]) => void)(specifiers);
}

export function holdMain(): HeldMain {
  const { runMain } = Module;
  const load = loader._load;
  const requires: string[] = [];
  let mainArgs: Parameters<typeof runMain> = [];
  loader._load = function (this: unknown, ...args) {
    // Node requires each `-r` preload from a module with this id, and ignores the exports.
    if (args[1]?.id !== 'internal/preload') return load.apply(this, args);
    requires.push(args[0]);
    return undefined;
  };
  Module.runMain = (...args): void => {
    mainArgs = args;
    loader._load = load;
    Module.runMain = runMain;
  };
  return {
    requires,
    run: () => {
      preload(requires);
      Module.runMain(...mainArgs);
    },
  };
}
