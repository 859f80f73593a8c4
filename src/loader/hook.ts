import { isOwn } from '../files/tracked';
import { type Load, type Parent, loader } from './node';
import { isPath } from './resolve';

/** How a `require` is to go on. */
export interface Passage {
  /** What to ask Node for: the specifier as typed, or a file to take its place. */
  request: string;
  /** Takes the call over. `proceed` asks Node. */
  instead?: (proceed: () => unknown) => unknown;
  failed?: (error: unknown) => void;
  finish?: (ok: boolean, exports: unknown) => void;
}

/** `undefined` lets the `require` go on untouched. */
export type Interceptor = (specifier: string, parent: Parent, isMain: boolean) => Passage | undefined;
/** Gives a `require` its result, or `undefined` to let it go on. */
export type Answerer = (specifier: string, parent: Parent) => { exports: unknown } | undefined;

const answerers: Answerer[] = [];

/** Puts `answerer` before the interceptor, and after those added earlier. It never sees relmod's own requires. */
export function answerRequires(answerer: Answerer): void {
  answerers.push(answerer);
}

/**
 * Wraps whatever `Module._load` is now, and passes on every argument: from Node 22 there is a fourth. The hook calls
 * Node itself, so that it adds one frame to each level of a chain of requires, and to each stack trace.
 */
export function installHook(intercept: Interceptor): void {
  const found = loader._load;
  rememberOwn();
  const hook: Load = function (this: unknown, ...args) {
    const passage = passageFor(intercept, args[0], args[1], args[2] === true);
    if (!passage) return found.apply(this, args);
    args[0] = passage.request;
    let exports: unknown;
    let ok = false;
    try {
      // A `catch` moves the line that Node shows for an uncaught error, so there is one only where it is wanted.
      if (!passage.failed) {
        exports = passage.instead ? passage.instead(() => found.apply(this, args)) : found.apply(this, args);
      } else {
        try {
          exports = passage.instead ? passage.instead(() => found.apply(this, args)) : found.apply(this, args);
        } catch (error) {
          passage.failed(error);
          throw error;
        }
      }
      ok = true;
      return exports;
    } finally {
      passage.finish?.(ok, exports);
    }
  };
  loader._load = hook;
}

/** Wraps `Module._load` once more, for a feature that must see what each `require` gives. It never sees relmod's own. */
export function aroundRequires(around: (specifier: string, parent: Parent, proceed: () => unknown) => unknown): void {
  const found = loader._load;
  loader._load = function (this: unknown, ...args) {
    const [specifier, parent] = args;
    const proceed = (): unknown => found.apply(this, args);
    const isOurs = typeof specifier !== 'string' || (parent?.filename && isOwn(parent.filename) && isPath(specifier));
    return isOurs ? proceed() : around(specifier, parent, proceed);
  };
}

function passageFor(intercept: Interceptor, specifier: string, parent: Parent, isMain: boolean): Passage | undefined {
  if (typeof specifier !== 'string' || parent === handleParent) return undefined;
  if (parent?.filename && isOwn(parent.filename)) {
    return specifier.startsWith('.') ? ownPassage(specifier, parent) : intercept(specifier, parent, isMain);
  }
  for (const answerer of answerers) {
    const answer = answerer(specifier, parent);
    if (answer) return { request: specifier, instead: () => answer.exports };
  }
  return intercept(specifier, parent, isMain);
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
function ownPassage(request: string, parent: NodeJS.Module): Passage {
  for (const entry of own) loader._cache[entry.filename] ??= entry;
  const finish = (): void => {
    for (const child of parent.children) if (isOwn(child.filename)) own.add(child);
  };
  return { request, finish };
}
