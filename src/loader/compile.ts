/** The moment at which a CommonJS file's own code runs, which a cached `require` never reaches. */
import { loader } from './node';

interface Compiling {
  _compile(source: string, file: string, ...rest: unknown[]): unknown;
}

/** `around` must call `run`, and return its result. */
export function aroundModuleCode(around: (file: string, source: string, run: () => unknown) => unknown): void {
  const prototype = loader.prototype as unknown as Compiling;
  const { _compile } = prototype;
  prototype._compile = function (...args): unknown {
    return around(args[1], args[0], () => _compile.apply(this, args));
  };
}
