/** Extra wrappers on Node's loader, for features that need to see more than the engine records. */
import { isRelmodFile } from '../files/tracked';
import { isPath } from '../resolve/resolution';
import { type Parent, loader } from './node';

interface ModulePrototype {
  _compile(source: string, file: string, ...rest: unknown[]): unknown;
}

/** Wraps every `require` except those between relmod's own files. `around` must return the result of `proceed()`. */
export function aroundRequires(around: (specifier: string, parent: Parent, proceed: () => unknown) => unknown): void {
  const original = loader._load;
  loader._load = function (this: unknown, ...args) {
    const [specifier, parent] = args;
    const proceed = (): unknown => original.apply(this, args);
    const isOurs =
      typeof specifier !== 'string' || (parent?.filename && isRelmodFile(parent.filename) && isPath(specifier));
    return isOurs ? proceed() : around(specifier, parent, proceed);
  };
}

/** Hears of each `require` that succeeds. It adds one frame to a stack trace, where `aroundRequires` adds three. */
export function afterRequires(listener: (specifier: string, parent: Parent, exports: unknown) => void): void {
  const original = loader._load;
  loader._load = function (this: unknown, ...args) {
    const exports = original.apply(this, args);
    listener(args[0], args[1], exports);
    return exports;
  };
}

/** `run` runs the module, with other source text if it is given any. */
type AroundModuleCode = (file: string, source: string, run: (source?: string) => unknown) => unknown;

/** Wraps the top-level code of every CommonJS file. `around` must call `run` and return its result. */
export function aroundModuleCode(around: AroundModuleCode): void {
  const prototype = loader.prototype as unknown as ModulePrototype;
  const { _compile } = prototype;
  prototype._compile = function (this: NodeJS.Module, original, file, ...rest): unknown {
    return around(file, original, (source = original) => _compile.call(this, source, file, ...rest));
  };
}
