/** Makes mocha load project files with `require` where possible, because those can be reloaded on any Node version. */
import { codeOf } from '../../common/errors';
import { nodeFlags } from '../../common/node-flags';
import { isTracked } from '../../files/tracked';
import { canReloadEsm } from '../../loader/esm';
import { packageTypeOf } from '../../resolve/package-type';
import { mochaInternal, mochaMajor, projectMocha } from './mocha-cli';

interface EsmUtils {
  requireOrImport(file: string, ...rest: unknown[]): Promise<unknown>;
}

/** Errors after which `import` may succeed where `require` did not. */
const NEEDS_IMPORT = /^(ERR_(REQUIRE_(ESM|ASYNC_MODULE)|MODULE_NOT_FOUND|UNKNOWN_FILE_EXTENSION)|RELMOD_NEEDS_AWAIT)$/;

/** Third-party loader hooks may hide modules from relmod's own hook. */
export const hasLoaderFlag: boolean = nodeFlags.some((flag) => /^--(import|(experimental-)?loader)(=|$)/.test(flag));

/** Whether the engine can track and reload imported modules. */
export const tracksImports: boolean = canReloadEsm && !hasLoaderFlag;

/** Call this before mocha's command is loaded, because that keeps its own reference to `requireOrImport`. */
export function preferRequire(onImport: () => void): void {
  // Older versions try `require` first by themselves.
  if (mochaMajor() < 9) return;
  const esm = mochaInternal<EsmUtils>(/^9\.0\./.test(projectMocha().version) ? 'esm-utils' : 'nodejs/esm-utils');
  const { requireOrImport } = esm;
  esm.requireOrImport = async (file, ...rest) => {
    if (!isTracked(file)) return requireOrImport(file, ...rest);
    if (!isEsModule(file)) {
      try {
        return require(file) as unknown;
      } catch (error) {
        const needsLoader = error instanceof SyntaxError && !/\.c?js$/.test(file);
        if (!needsLoader && !NEEDS_IMPORT.test(String(codeOf(error)))) throw error;
      }
    }
    onImport();
    return requireOrImport(file, ...rest);
  };
}

export function isEsModule(file: string): boolean {
  return /\.m[jt]s$/.test(file) || (!/\.c[jt]s$/.test(file) && packageTypeOf(file)?.read() === 'module');
}
