/** Creates, removes and looks up module instances, and answers simple questions about them. */
import { dirname } from 'node:path';
import { RelmodError } from '../common/errors';
import { displayPath } from '../common/messages';
import { type InputValue, UNKNOWN_VALUE } from '../files/input';
import { fileStamp } from '../files/stamp';
import { type PinReason, Instance, inUse } from '../graph/instance';
import { cached } from '../loader/cache';
import { mainFile, mainModule } from '../loader/node';
import { packageTypeOf } from '../resolve/package-type';
import { resolution } from '../resolve/resolution';
import { emit } from './events';
import { type FileRecord, esm, fileRecord, instanceByModule, loadedByPackages, loading } from './state';

export function createInstance(record: FileRecord): Instance {
  const instance = new Instance(record.file);
  // A second instance of a file takes the first one's place in the cache, so the first must be checked again.
  for (const other of record.instances) other.markDirty();
  record.instances = record.instances.concat(instance);
  return instance;
}

/** Records the inputs that every module has: its source, its package's `"type"`, and the files that it looks for. */
export function addSourceInputs(instance: Instance, content: InputValue): void {
  const stamp = fileStamp(instance.file);
  if (instance.file.endsWith('.node')) instance.pinned = 'addon';
  instance.addInput(stamp, content);
  const type = /\.[jt]s$/.test(instance.file) ? packageTypeOf(instance.file) : null;
  if (type) instance.addInput(type, type.read());
  // `require.resolve` is only hooked once the engine is active, so the specifiers in the source are recorded here too.
  for (const specifier of stamp.hints.resolves) {
    const found = resolution(dirname(instance.file), specifier);
    instance.addInput(found, found.readFresh());
  }
  if (stamp.hints.startsResources) emit('mayStartResources', undefined);
}

/**
 * Call once Node has read the file, with the `ctime` of the stamp from before. If the file was saved in between, we do
 * not know which text ran, even if it is the same again now: an editor empties a file before it writes it.
 */
export function confirmSource(instance: Instance, ctime: number): void {
  const stamp = fileStamp(instance.file);
  if (instance.pinned || stamp.readFresh() === undefined || stamp.ctime === ctime) return;
  instance.setInput(stamp, UNKNOWN_VALUE);
}

export function removeInstance(instance: Instance): void {
  const record = fileRecord(instance.file);
  record.instances = record.instances.filter((other) => other !== instance);
  loadedByPackages.delete(instance);
  instance.detach();
}

export function attachModule(instance: Instance, entry: NodeJS.Module): void {
  instance.module = entry;
  instanceByModule.set(entry, instance);
}

/**
 * The instance behind `entry`, if it is in the graph or ever was. Node has no hook for creating a `module`, so the
 * instance that is loading learns of its own here, when its code first calls `require` or uses `module.relmod`.
 */
export function knownInstance(entry: NodeJS.Module): Instance | undefined {
  const top = loading.at(-1);
  if (top && !top.module && top.file === entry.filename) {
    // `entry` itself may belong to an older run of the same file.
    const running = cached(top.file) ?? entry;
    if (!instanceByModule.has(running)) attachModule(top, running);
  }
  return instanceByModule.get(entry);
}

export function instancesInUse(): Instance[] {
  return [...fileRecord.all.values()].flatMap((record) => record.instances.filter(inUse));
}

/** The innermost module whose top-level code is running. With `file`, the innermost one of that file. */
export function loadingInstance(file?: string): Instance | undefined {
  return file === undefined ? loading.at(-1) : loading.findLast((instance) => instance.file === file);
}

export function isLoading(instance: Instance): boolean {
  return instance.state === 'live' && (!instance.module || instance.module.loaded === false);
}

/** Whether this is the main script. An entry that is reloaded in place does not count. */
export function isMain(instance: Instance): boolean {
  const main = instance.isEsm
    ? instance.file === mainFile()
    : instance.module !== undefined && instance.module === mainModule();
  return main && !fileRecord(instance.file).runAsMain;
}

/** Whether other code has deleted or replaced the instance's entry in `require.cache`. */
export function isDisplaced(instance: Instance): boolean {
  if (cached(instance.file) === instance.module || instance.state !== 'live') return false;
  return !instance.uncached && !instance.setAside && !isLoading(instance);
}

export function pinReason(instance: Instance): PinReason | undefined {
  return instance.state === 'live' ? (instance.pinned ?? (isMain(instance) ? 'main' : undefined)) : undefined;
}

export function canEvict(instance: Instance): boolean {
  return !isLoading(instance) && !pinReason(instance);
}

/** The digest of the source text that the instance ran. */
export function contentOf(instance: Instance): InputValue {
  return instance.inputs.get(fileStamp(instance.file));
}

/** The instance of `file` that started most recently and is still in the graph. It may be loading, or evicted. */
export const newestInstance = (file: string): Instance | undefined => fileRecord(file).instances.at(-1);

/** The module whose top-level code is running. During an `import` that is unknown without a stack trace. */
export const runningInstance = (): Instance | undefined => (esm.importing.size === 0 ? loading.at(-1) : undefined);

/** Every tracked file that has been loaded or asked for, as the keys of a map that only grows. */
export const knownFiles: ReadonlyMap<string, unknown> = fileRecord.all;

/** Whether only a new process can get rid of this instance. */
export const isPermanent = (instance: Instance): boolean => Boolean(pinReason(instance) ?? instance.loadedByPackage);

/** Whether Node may hold outdated ES modules, which it never frees. That is so once any has a version in its URL. */
export const hasOldEsmVersions = (): boolean =>
  [...fileRecord.all.values()].some((each) => each.esmInstance?.esmVersion);

export function assertEverLoaded({ file, last, esmInstance }: FileRecord): void {
  if (last || esmInstance || cached(file)) return;
  const message = `${displayPath(file)} has never been loaded. Load it first, with relmod.at or require.`;
  throw new RelmodError('RELMOD_NOT_LOADED', message);
}
