/** Compiles CommonJS files without running them. */
import Module from 'node:module';
import { dirname } from 'node:path';
import { NODE_MAJOR } from '../../common/versions';
import { loader } from '../node';
import { internals } from './internals';

type Compile = (this: NodeJS.Module, source: string, file: string, format?: string) => unknown;

const { prototype } = Module;
const nodeCompile = Reflect.get(prototype, '_compile') as Compile;

export function loadedModules(): Record<string, NodeJS.Module | undefined> {
  return loader._cache;
}

interface Compiled {
  source: string;
  function?: (...args: unknown[]) => unknown;
  sourceMapURL?: string;
}

interface Contextify {
  compileFunctionForCJSLoader(source: string, file: string, isSea: false, mayBeEsModule: true): Compiled;
}

const compiled = new Map<string, Compiled>();

/**
 * Compiles the file with Node's own function. V8 keeps the code in its compilation cache, and finds it there when Node
 * compiles the same text under the same name. So a file that has changed, or that a hook changes, is compiled again.
 */
export function compileAhead(file: string, source: string): void {
  const realm = internals()?.<{ internalBinding(name: 'contextify'): Contextify }>('internal/bootstrap/realm');
  const result = realm?.internalBinding('contextify').compileFunctionForCJSLoader(source, file, false, true);
  if (result?.function) compiled.set(file, { ...result, source });
}

/**
 * Node 20 does not use V8's cache for CommonJS files, so there we call the compiled function as Node would.
 * Call this before anything else wraps `_compile`.
 */
export function hookCompile(): void {
  const internal = NODE_MAJOR < 22 && internals();
  if (!internal) return;
  const { makeRequireFunction } = internal<{ makeRequireFunction: (module: object) => unknown }>(
    'internal/modules/helpers',
  );
  const { maybeCacheSourceMap } = internal<{ maybeCacheSourceMap: (...args: unknown[]) => void }>(
    'internal/source_map/source_map_cache',
  );
  const { kIsExecuting } = internal<{ kIsExecuting: symbol }>('internal/modules/cjs/loader');
  const { wrap } = Module;
  const emptyWrapper = wrap('');

  const _compile: Compile = function (source, file, format) {
    const ready = compiled.get(file);
    compiled.delete(file);
    const isPlain = format !== 'module' && Module.wrap === wrap && wrap('') === emptyWrapper;
    if (ready?.source !== source || !isPlain || this === process.mainModule) {
      return nodeCompile.call(this, source, file, format);
    }
    if (ready.sourceMapURL) maybeCacheSourceMap(file, source, this, false, undefined, ready.sourceMapURL);
    Reflect.set(this, kIsExecuting, true);
    const args = [this.exports, makeRequireFunction(this), this, file, dirname(file)];
    const result = ready.function?.apply(this.exports, args);
    Reflect.set(this, kIsExecuting, false);
    return result;
  };

  // A getter, so that other files do not get an extra line in their stack traces.
  Object.defineProperty(prototype, '_compile', {
    get(this: NodeJS.Module) {
      return this === prototype || compiled.has(this.filename) ? _compile : nodeCompile;
    },
    set(this: object, value: unknown) {
      Object.defineProperty(this, '_compile', { value, writable: true, enumerable: true, configurable: true });
    },
  });
}
