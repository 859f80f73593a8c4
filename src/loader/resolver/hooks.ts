/** Asks the resolve hooks from `module.registerHooks`. Node has no API to list them, or to call them for a `require`. */
import Module from 'node:module';
import { fileURLToPath } from 'node:url';
import { type Parent, loader } from '../node';

type Next = (specifier: string, context: object) => { url: string };
type ResolveHook = (specifier: string, context: object, next: Next) => { url: string };

const { registerHooks } = Module as { registerHooks?: (hooks: { resolve: ResolveHook }) => { deregister(): void } };
/** Saved before relmod wraps it. */
const { _load } = loader;
/** Thrown to stop a `require` before it loads anything. */
const STOP = Symbol('stop');
/** Node looks a request up under its parent's `path` before it resolves it. It never finds one under this path. */
const NO_PATH = '\0';

let hooksExist = false;

/** Whether `lookForHooks` has ever found one. */
export const hasResolveHooks = (): boolean => hooksExist;

/** To load a built-in module, Node only reads the parent's `filename` if it has a hook to pass it to. */
export function lookForHooks(): void {
  if (hooksExist || !registerHooks) return;
  try {
    _load('path', probeParent);
  } catch {
    hooksExist = true;
  }
}

const probeParent = {
  path: NO_PATH,
  get filename(): never {
    throw STOP;
  },
} as unknown as NodeJS.Module;

/** Starts a `require` with one more hook in front of the others, which takes their result and stops there. */
export function resolveWithHooks(specifier: string, parent: NonNullable<Parent>): string | undefined {
  let url: string | undefined;
  let started = false;
  const hook = registerHooks?.({
    resolve(request, context, next) {
      if (started) return next(request, context); // One of the hooks is loading a module of its own.
      started = true;
      url = next(request, context).url;
      throw STOP;
    },
  });
  try {
    _load.call(loader, specifier, Object.create(parent, { path: { value: NO_PATH } }) as NodeJS.Module);
  } catch {
    // Either our own stop, or an error that the real `require` will throw again.
  } finally {
    hook?.deregister();
  }
  return url?.startsWith('file:') ? fileURLToPath(url) : url;
}
