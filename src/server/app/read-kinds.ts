/** Tells which of the app's reads are part of a module's load, or only serve a response. */
import type { Readable } from 'node:stream';
import { options } from '../../common/options';
import { callers } from '../../effects/owner';
import type { Access } from '../../files/observer';
import { isTracked } from '../../files/tracked';
import { isScript } from '../../parse/hints';
import { currentReaders, knownFiles, noticePlainImport } from '../../reload';

/** Whether the engine reports this use. If it were recorded a second time, a change would always need a restart. */
export function isModuleInput(access: Access, isInPlace: boolean): boolean {
  const { path, script = '' } = access;
  // Without this call, `currentReaders` would miss an ES module that a plain `import` is running.
  if (options.trackReads) noticePlainImport();
  const loading = currentReaders().at(-1);
  const isReloadableLoad = loading !== undefined && (loading.behindHandle || isInPlace);
  if (readsSource(access) && isReloadableLoad) return true;
  if ((readsSource(access) || script.startsWith('node:')) && knownFiles.has(path)) return true;
  // A module is reading the file as it loads. With no module of the app's on the stack it is a package, which loads once.
  return isReloadableLoad && options.trackReads && callers().length > 0;
}

/** Whether a loader, a compiler or a formatter of stack traces is reading a source file. */
export function readsSource({ path, kind, script = '' }: Access): boolean {
  return kind === 'read' && !isTracked(script) && isScript(path);
}

/** Whether all that reads from `stream` is a pipe to an HTTP response, perhaps through others such as gzip. */
export function goesOnlyToResponse(stream: Readable): boolean {
  const { pipes = [] } = (Reflect.get(stream, '_readableState') ?? {}) as { pipes?: Readable[] };
  const isResponse = (target: object): boolean => 'writeHead' in target || 'respondWithFile' in target;
  return (
    pipes.length > 0 &&
    pipes.length === stream.listenerCount('data') &&
    pipes.every((each) => isResponse(each) || goesOnlyToResponse(each))
  );
}
