/** Loads a file for a handle, where there is no module that called `require`. */
import Module from 'node:module';
import { exactRequest, loader } from './node';

/** The parent of files that handles load. Without one, `if (!module.parent)` would treat them as the main script. */
export const handleParent: NodeJS.Module = Object.assign(new Module(__filename), {
  filename: __filename,
  paths: loader._nodeModulePaths(__dirname),
  loaded: true,
});

/** Prepares the process for loading `file`, and may return a function that undoes that. */
type Preparation = (file: string) => (() => void) | undefined;

let prepare: Preparation | undefined;

export function prepareHandleLoads(preparation: Preparation): void {
  prepare = preparation;
}

/** Runs `load`, which loads `file` for a handle, with the process prepared for it. */
export function whilePrepared<Result>(file: string, load: () => Result): Result {
  const undo = loader._cache[file] ? undefined : prepare?.(file);
  try {
    return load();
  } finally {
    undo?.();
  }
}

/** Loads `file` through any third-party hooks on `Module._load`. relmod's own hook ignores this call. */
export function loadFile(file: string): unknown {
  const childCount = handleParent.children.length;
  try {
    return loader._load(exactRequest(file), handleParent, false);
  } finally {
    handleParent.children.length = Math.min(childCount, handleParent.children.length);
  }
}
