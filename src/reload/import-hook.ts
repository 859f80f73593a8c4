/** What happens at each `import`. */
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beginPass } from '../files/source';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { type Resolved, canReloadEs, hookImports, parseUrl, versionedUrl } from '../loader/es';
import { type Resolution, isPath, resolution } from '../loader/resolve';
import { options } from '../options';
import { currentAt, instanceAt } from './adopt';
import { evictStale } from './check';
import { Key, connect } from './edges';
import { copyOf, isEs, unseen, urlOf } from './imports';
import { engine, importing, isLoading, loading, slotFor } from './registry';

let wanted = false;

/** The hook goes in once the program has both asked for live code and shown an `import` or `export`. */
export function watchImports(need: boolean): void {
  wanted ||= need;
  if (engine.hooksImports || !wanted || !engine.active || !canReloadEs) return;
  engine.hooksImports = true;
  hookImports(onImport);
}

export function isWatchingImports(): boolean {
  return wanted;
}

function onImport(specifier: string, parentUrl: string | undefined, next: () => Resolved): Resolved {
  if (options.check === 'off') return next();
  const parent = parseUrl(parentUrl);
  const owner = parent && isTracked(parent.file) ? importer(parent.file, parent.version) : undefined;
  if (owner) unseen.delete(owner);
  const found = parent && owner ? resolutionOf(specifier, parent.file) : undefined;
  const resolved = found && owner ? resolveAfresh(found, owner, next) : next();
  const target = parseUrl(resolved.url);
  if (!target || target.version > 0 || !isTracked(target.file)) return resolved;

  const slot = slotFor(target.file);
  // Old code that is still running has no instance, and deserves a check as much as any.
  const reached = owner?.reached ?? (parent !== undefined && parent.version > 0);
  if (reached && options.check !== 'manual') {
    if (importing.length === 0) beginPass();
    instanceAt(slot.file);
    evictStale(slot.instances.filter((instance) => !isLoading(instance)));
  }
  const copy = copyOf(slot);
  if (owner) connect(owner, Key.import(specifier), copy, specifier);
  else copy.wanted = true;
  return { ...resolved, url: urlOf(copy) };
}

/** The instance that is importing, unless that is old code. */
function importer(file: string, version: number): Instance | undefined {
  const slot = slotFor(file);
  if (slot.imported?.state === 'live' && slot.imported.version === version) return slot.imported;
  // What `require` ran, compiled or not, goes by its plain URL.
  return version > 0 || isEs(slot)
    ? undefined
    : (loading.findLast((instance) => instance.file === file) ?? currentAt(file));
}

/** How an import resolves by our own rules. `undefined` for a built-in, or a URL that is no file. */
export function resolutionOf(specifier: string, parentFile: string): Resolution | undefined {
  if (!isPath(specifier) && !specifier.startsWith('file:')) {
    const isUrl = /^[a-z][a-z\d+.-]*:/i.test(specifier) && !isAbsolute(specifier);
    return isUrl || isBuiltin(specifier) ? undefined : resolution(dirname(parentFile), specifier, 'import');
  }
  try {
    const file = parseUrl(new URL(specifier, pathToFileURL(parentFile)).href)?.file;
    return file === undefined ? undefined : resolution(dirname(file), file, 'import');
  } catch {
    return undefined; // Node will say what is wrong with it.
  }
}

/** The ES loader, too, keeps `package.json` files and real paths for good. */
function resolveAfresh(found: Resolution, owner: Instance, next: () => Resolved): Resolved {
  const ours = found.lookNow();
  if (ours === undefined || isTracked(ours)) owner.believe(found, ours);
  const corrected = ours === undefined ? undefined : { url: versionedUrl(ours, 0), shortCircuit: true };
  let resolved: Resolved;
  try {
    resolved = next();
  } catch (error) {
    if (corrected && !isPath(found.specifier)) return corrected;
    throw error;
  }
  return corrected && found.moved && resolved.url !== corrected.url ? corrected : resolved;
}
