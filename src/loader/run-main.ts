/** Runs the main script, at start-up and on each reload. */
import Module from 'node:module';
import { loader, mainModule } from './node';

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
