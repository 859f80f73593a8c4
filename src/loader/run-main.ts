/** Runs the main script, at start-up and on each reload. */
import Module from 'node:module';
import { type Load, loader, mainModule } from './node';

/** Whether `file` ran as the CommonJS main module. Always false for an ES module entry. */
export function ranAsMain(file: string): boolean {
  return mainModule()?.filename === file;
}

/** Runs `file` with no parent, and as `require.main`. */
export function runAsMain(file: string): unknown {
  return loader._load(file, null, true);
}

/** Calls `action` once the `-r` preloads have run, and before the entry does. */
export function beforeMain(action: () => void): void {
  const { runMain } = Module;
  Module.runMain = (...args): void => {
    Module.runMain = runMain;
    action();
    runMain(...args);
  };
}

/** Call from a preload. Holds back the later `-r` preloads and the entry, until the result is called. */
export function deferMain(): () => void {
  const { runMain } = Module;
  const load = loader._load;
  const preloads: Parameters<Load>[] = [];
  let mainArgs: Parameters<typeof runMain> = [];
  loader._load = function (this: unknown, ...args) {
    return args[1]?.id === 'internal/preload' ? preloads.push(args) : load.apply(this, args);
  };
  Module.runMain = (...args): void => {
    mainArgs = args;
    loader._load = load;
    Module.runMain = runMain;
  };
  return () => {
    for (const [specifier, parent] of preloads) loader._load(specifier, parent, false);
    Module.runMain(...mainArgs);
  };
}
