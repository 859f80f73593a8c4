/** Running the main script, for the first time and again. */
import Module from 'node:module';
import { isAbsolute } from 'node:path';
import { loader, mainModule } from './node';

/** The file that Node is about to run, when asked from a preload. There is none in the REPL or under `node -e`. */
export function entryFile(): string | undefined {
  const typed = process.argv[1] ?? '';
  try {
    return isAbsolute(typed) ? loader._resolveFilename(typed, null, true) : undefined;
  } catch {
    return undefined;
  }
}

/** Node keeps no main module for an entry that it ran as an ES module. */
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
