/** Notices that Node is about to run one of the project's ES modules. */
import fs from 'node:fs';
import Module, { syncBuiltinESMExports } from 'node:module';
import { patch } from '../../../../effects/patch';
import { readSource } from '../../../../files/stamp';
import { isTracked } from '../../../../files/tracked';
import { canReloadEsm, hookImports } from '../../../../loader/esm';
import { isScript, readHints } from '../../../../parse/hints';
import { scriptFile } from '../../../../parse/stack';
import { hasLoaderFlag, isEsModule } from '../../spec-loader';

/** Also calls `listener` when another loader's hooks are added, because those can hide later imports. */
export function beforeEsModules(listener: () => void): void {
  if (hasLoaderFlag) return listener();
  const onUrl = (url: string): void => {
    const file = scriptFile(url);
    if (isTracked(file) && isScript(file) && (isEsModule(file) || readHints(file, readSource(file)).esm)) listener();
  };
  if (canReloadEsm) {
    hookImports((_specifier, _parent, next) => {
      const resolved = next();
      onUrl(resolved.url);
      return resolved;
    });
  } else {
    // Older versions have no such hook. Their loader reads each module with this function, by its URL.
    patch(fs.promises, 'readFile', (proceed, [path]) => {
      if (path instanceof URL) onUrl(path.href);
      return proceed();
    });
  }
  patch(Module, ['register', 'registerHooks'], (proceed) => {
    listener();
    return proceed();
  });
  syncBuiltinESMExports();
}
