import { isOwn } from '../files/tracked';
import { type Load, type Parent, loader } from './node';

/** Finishes a `require`, with the specifier as typed or a file to take its place. */
export type Proceed = (request: string) => unknown;
export type Interceptor = (specifier: string, parent: Parent, isMain: boolean, proceed: Proceed) => unknown;
/** Gives a `require` its result, or `undefined` to let it go on. */
export type Answerer = (specifier: string, parent: Parent) => { exports: unknown } | undefined;

const answerers: Answerer[] = [];

/** Puts `answerer` before the interceptor, and after those added earlier. It never sees relmod's own requires. */
export function answerRequires(answerer: Answerer): void {
  answerers.push(answerer);
}

/** Wraps whatever `Module._load` is now, and passes on every argument: from Node 22 there is a fourth. */
export function installHook(intercept: Interceptor): void {
  const found = loader._load;
  rememberOwn();
  const hook: Load = function (this: unknown, ...args) {
    const [specifier, parent, isMain] = args;
    if (typeof specifier !== 'string') return found.apply(this, args);
    const proceed: Proceed = (request) => {
      args[0] = request;
      return found.apply(this, args);
    };
    if (parent === handleParent) return proceed(specifier);
    if (parent?.filename && isOwn(parent.filename)) {
      if (specifier.startsWith('.')) return loadOwn(specifier, parent, proceed);
    } else {
      for (const answerer of answerers) {
        const answer = answerer(specifier, parent);
        if (answer) return answer.exports;
      }
    }
    return intercept(specifier, parent, isMain === true, proceed);
  };
  loader._load = hook;
}

/** The parent of what handles load. With none, a file guarded by `if (!module.parent)` would take itself for main. */
const handleParent: NodeJS.Module = module;

/** Makes the process ready for a handle to run `file`, and returns what undoes that. */
type Preparation = (file: string) => (() => void) | undefined;

let prepare: Preparation | undefined;

export function prepareHandleLoads(preparation: Preparation): void {
  prepare = preparation;
}

/** Loads `file` for a handle, through every hook that others have added, and past ours. */
export function loadFile(file: string): unknown {
  loader._pathCache[`${file}\0`] = file;
  const listed = handleParent.children.length;
  const undo = loader._cache[file] ? undefined : prepare?.(file);
  try {
    return loader._load(file, handleParent, false);
  } finally {
    undo?.();
    handleParent.children.length = Math.min(listed, handleParent.children.length);
  }
}

const own = new Set<NodeJS.Module>();

function rememberOwn(): void {
  for (const [file, entry] of Object.entries(loader._cache)) if (entry && isOwn(file)) own.add(entry);
}

/** Some of our files load on first use. If the cache was emptied meanwhile, they must still find the one engine. */
function loadOwn(specifier: string, parent: NodeJS.Module, proceed: Proceed): unknown {
  for (const entry of own) loader._cache[entry.filename] ??= entry;
  const exports = proceed(specifier);
  for (const child of parent.children) if (isOwn(child.filename)) own.add(child);
  return exports;
}
