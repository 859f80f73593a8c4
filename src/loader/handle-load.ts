/** Loads a file for a handle, where there is no module that called `require`. */
import { createDetachedModule } from './detached-module';
import { exactRequest, loader } from './node';

/** The parent of files that handles load. Without one, `if (!module.parent)` would treat them as the main script. */
export const handleParent: NodeJS.Module = Object.assign(createDetachedModule(__filename), { loaded: true });

/** If `file` is a mocha spec, defines stubs of `describe` and `it`, and returns a function that removes them. */
type StubGlobals = (file: string) => (() => void) | undefined;

let stubGlobals: StubGlobals | undefined;

/** Called once, with a function from `testing/`, which this layer may not import. */
export function provideSpecGlobals(stub: StubGlobals): void {
  stubGlobals = stub;
}

/** Runs `load`, which loads `file` for a handle. A spec would throw there without mocha's globals. */
export function withSpecGlobals<Result>(file: string, load: () => Result): Result {
  const undo = loader._cache[file] ? undefined : stubGlobals?.(file);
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
    // Node has added the module to its parent's children, which would keep every old version in memory.
    handleParent.children.length = Math.min(childCount, handleParent.children.length);
  }
}
