/**
 * What a module reads while it loads, from a file or through a handle, may end up in its exports, so the module depends
 * on it. This file finds those readers. For CommonJS the reader is the innermost module that is loading. Node has no hook
 * for the run of an ES module, so that is a reader if it may be running and its file is on the stack.
 */
import { stackScripts } from '../files/call-stack';
import type { Input } from '../files/input';
import { addPathInput, fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Instance, dependentsOf } from '../graph/instance';
import { reachable } from '../graph/walk';
import { canReloadEsm } from '../loader/esm';
import { mainFile, mainModule } from '../loader/node';
import { currentInstance } from './adopt';
import { addEsmVersion } from './esm-load';
import { isLoading, isMain, loadingInstance } from './instances';
import { esm, fileRecord, loading, loadingBeforeStart } from './state';
import { loadsAsEsm } from './versions';

/** How far down the stack to look for a tracked file. */
export const FRAMES = 60;
/** An ES module runs soon after its `import` was resolved, and not after this many reads by other code. */
const MAX_STACK_TRACES = 1000;

/** The ES modules whose top level has been seen on the stack in this turn. */
const seenRunning = new Set<Instance>();
/** The main script cannot be reloaded, so it is a reader only in a process that can be restarted. */
let isMainAReader = false;

export function followMainScript(): void {
  isMainAReader = true;
}

/** The modules that depend on anything that is read at this moment. */
export function currentReaders(): readonly Instance[] {
  const readers = commonJsReaders();
  if (esm.importing.size === 0 && seenRunning.size === 0) return readers;
  const scripts = stackScripts(FRAMES);
  return [...readers, ...[...esm.importing.keys(), ...seenRunning].filter(({ file }) => scripts.includes(file))];
}

function commonJsReaders(): readonly Instance[] {
  const top = loading.at(-1);
  if (top) return isMain(top) && !isMainAReader ? [] : [top];
  while (loadingBeforeStart.length > 0 && !isLoading(loadingBeforeStart.at(-1) as Instance)) loadingBeforeStart.pop();
  return loadingBeforeStart;
}

/** If the call comes from the top level of an ES module, makes that module a reader for the rest of this turn. */
export function noticeRunningEsm(): void {
  if (mainModule() && !esm.hookNeeded) return;
  const scripts = stackScripts(FRAMES);
  const loaderFrame = scripts.indexOf('node:internal/modules/esm/module_job');
  if (loaderFrame < 0) return;
  const file = scripts.slice(0, loaderFrame).findLast(isTracked);
  if (file === undefined || (file === mainFile() && !isMainAReader)) return;
  const instance = instanceOnStack(file);
  if (!instance?.isEsm || instance.pinned) return;
  if (seenRunning.size === 0) void Promise.resolve().then(() => seenRunning.clear());
  seenRunning.add(instance);
}

/** `noticeRunningEsm` for a read of a file. A program may make millions of those, so it takes few stack traces. */
export function noticePlainImport(): void {
  if (!canReloadEsm || esm.stackTracesSinceImport >= MAX_STACK_TRACES || currentReaders().length > 0) return;
  esm.stackTracesSinceImport++;
  noticeRunningEsm();
}

/** The instance for a file that is on the stack. An ES module that bypassed the import hook is added to the graph here. */
export function instanceOnStack(file: string): Instance | undefined {
  const known = loadingInstance(file) ?? currentInstance(file);
  const record = fileRecord(file);
  if (known || record.esmInstance) return known;
  fileStamp(file).readFresh();
  return loadsAsEsm(record) ? addEsmVersion(record, 'plain') : undefined;
}

/** Whether `instance` is loading now, or is a dependency of a module that is. The main script does not count. */
export function isPartOfLoad(instance: Instance): boolean {
  const readers = currentReaders();
  const isRunning = (each: Instance): boolean => readers.includes(each) || (isLoading(each) && !isMain(each));
  return readers.length > 0 && [...reachable([instance], dependentsOf)].some(isRunning);
}

/** Makes the modules that are loading now depend on `input`, which has just been read. */
export function dependOnInput(input: Input): void {
  for (const reader of currentReaders()) reader.addInput(input, input.value);
}

/** Makes the modules that are loading now depend on a file, or on a folder's listing. */
export function dependOnPath(path: string): void {
  for (const reader of currentReaders()) addPathInput(reader, path);
}
