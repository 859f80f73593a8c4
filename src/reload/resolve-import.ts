/** Finds the file that an `import` would load in a fresh process. */
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { URL, pathToFileURL } from 'node:url';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { parseUrl, versionedUrl } from '../loader/esm';
import type { Resolved } from '../loader/node';
import { Resolution, isPath, resolution } from '../resolve/resolution';

/** Asks Node, but corrects its answer where that comes from its permanent caches of `package.json` files and real paths. */
export function resolveFresh(specifier: string, importer: Instance, next: () => Resolved): Resolved {
  const ours = resolveImport(specifier, importer);
  if (!ours) return next();
  const file = ours.value;
  const ourAnswer = file === undefined ? undefined : { url: versionedUrl(file, 0), shortCircuit: true };
  let nodeAnswer: Resolved;
  try {
    nodeAnswer = next();
  } catch (error) {
    // An edit to a `package.json` may have added this name since Node read it.
    if (ourAnswer && !isPath(ours.specifier)) return ourAnswer;
    throw error;
  }
  const nodeFile = parseUrl(nodeAnswer.url)?.file;
  if (nodeFile === undefined || nodeFile === file) return nodeAnswer;
  // If Node's caches cannot explain the difference, then another hook made it, and would in a fresh process too.
  ours.isRedirected ||= !ours.mayDifferInNode;
  if (ours.isRedirected) return nodeAnswer;
  if (ourAnswer) return ourAnswer;
  // Only Node found a file. With no sign that its answer is out of date, the name is probably another hook's alias.
  if (!ours.nodeCacheIsStale && !ours.isRefused) return nodeAnswer;
  const message = `Cannot find module '${ours.specifier}' imported from ${importer.file}`;
  throw ours.problem ?? Object.assign(new Error(message), { code: 'ERR_MODULE_NOT_FOUND' });
}

/** Resolves an import with our own resolver, and makes `importer` depend on the result unless it is a package. */
export function resolveImport(specifier: string, importer: Instance): Resolution | undefined {
  const found = importResolution(specifier, importer.file);
  const file = found?.readFresh();
  if (found && (file === undefined || isTracked(file))) importer.addInput(found, file);
  return found;
}

/** Returns `undefined` for a built-in module, and for a URL that is not a file. */
function importResolution(specifier: string, parentFile: string): Resolution | undefined {
  if (!isPath(specifier) && !specifier.startsWith('file:')) {
    const isUrl = /^[a-z][a-z\d+.-]*:/i.test(specifier) && !isAbsolute(specifier);
    return isUrl || isBuiltin(specifier) ? undefined : resolution(dirname(parentFile), specifier, 'import');
  }
  try {
    const file = parseUrl(new URL(specifier, pathToFileURL(parentFile)).href)?.file;
    return file === undefined ? undefined : resolution(dirname(file), file, 'import');
  } catch {
    return undefined; // Node reports the invalid URL.
  }
}
