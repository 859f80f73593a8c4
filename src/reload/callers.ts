/** Works out which module is responsible for the `require` or the read that is happening now. */
import { stackScripts } from '../files/call-stack';
import type { Input } from '../files/input';
import { addPathInput, fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Instance, dependentsOf } from '../graph/instance';
import { reachable } from '../graph/walk';
import { canReloadEsm } from '../loader/esm';
import { mainFile, mainModule } from '../loader/node';
import { currentInstance } from './adopt';
import { addEsmVersion } from './imports';
import { isLoading, isMain, loadingInstance, pinReason } from './instances';
import { engine, esm, fileRecord, loading, loadingBeforeStart } from './state';
import { loadsAsEsm } from './versions';

const FRAMES = 60;
/** Enough frames to see past our hook, Node's loader and a helper or two. */
const NEAR_FRAMES = 14;
/** A module runs soon after its `import` was resolved, and not after this many reads by other code. */
const MAX_STACK_TRACES = 1000;

/** The instance for a file that is on the stack. An ES module that bypassed the import hook is added to the graph here. */
function instanceOnStack(file: string): Instance | undefined {
  const known = loadingInstance(file) ?? currentInstance(file);
  const record = fileRecord(file);
  if (known || record.esmVersion >= 0) return known;
  fileStamp(file).readFresh();
  return loadsAsEsm(record) ? addEsmVersion(record, 0) : undefined;
}

/** For a `require` made by a package or through `createRequire`: the nearest tracked caller, or else the loading module. */
export function findCaller(): Instance | undefined {
  for (const file of stackScripts(FRAMES).filter(isTracked)) {
    const caller = instanceOnStack(file);
    if (caller) return caller;
  }
  return loading.at(-1);
}

/**
 * Finds a module that is using the `require` function of `requirer`, as with `require.main.require` or a global helper.
 * It needs an edge of its own, unless a change would reach it through `requirer` anyway.
 */
export function findIndirectCaller(requirer: Instance): Instance | undefined {
  const top = loading.at(-1);
  if (top === requirer) return undefined;
  const canReload = !pinReason(requirer);
  if (top && !isMain(top)) return canReload && requirer.dependents.has(top) ? undefined : top;
  if (!engine.active || (canReload && requirer.behindHandle)) return undefined;
  const others = stackScripts(NEAR_FRAMES)
    .filter(isTracked)
    .filter((file) => file !== requirer.file);
  return others.map(currentInstance).find((instance) => instance?.behindHandle);
}

/** Notices that the call comes from an ES module's top level. Node has no hook for that, but the stack shows it. */
export function detectEvaluatingModule(): void {
  if (mainModule() && !esm.hookNeeded) return;
  const scripts = stackScripts(FRAMES);
  const loaderFrame = Math.max(0, scripts.indexOf('node:internal/modules/esm/module_job'));
  const file = scripts.slice(0, loaderFrame).filter(isTracked).at(-1);
  const instance =
    file === undefined || (file === mainFile() && !engine.followsMain) ? undefined : instanceOnStack(file);
  if (!instance?.isEsm || instance.pinned || esm.evaluating.includes(instance)) return;
  if (esm.evaluating.push(instance) === 1) void Promise.resolve().then(() => (esm.evaluating.length = 0));
}

/** For a process that can be restarted: the main script, too, depends on what it takes from a handle as it loads. */
export function followMainScript(): void {
  engine.followsMain = true;
}

/** Lets `currentReaders` see a module that a plain `import` is running. That costs a stack trace, so it stops looking. */
export function noticePlainImport(): void {
  if (canReloadEsm && esm.stackTracesSinceImport < MAX_STACK_TRACES && currentReaders().length === 0) {
    esm.stackTracesSinceImport++;
    detectEvaluatingModule();
  }
}

/** A quick way to know that `currentReaders` would return nothing. */
export function isNothingLoading(): boolean {
  return loading.length + loadingBeforeStart.length + esm.importing.size + esm.evaluating.length === 0;
}

/** The modules that are loading now. Anything read at this moment may end up in their exports, so they depend on it. */
export function currentReaders(): readonly Instance[] {
  const top = loading.at(-1);
  while (loadingBeforeStart.length > 0 && !isLoading(loadingBeforeStart.at(-1) as Instance)) loadingBeforeStart.pop();
  const readers = top ? (isMain(top) && !engine.followsMain ? [] : [top]) : loadingBeforeStart;
  if (esm.importing.size + esm.evaluating.length === 0) return readers;
  const scripts = stackScripts(FRAMES);
  return [...readers, ...[...esm.importing.keys(), ...esm.evaluating].filter(({ file }) => scripts.includes(file))];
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
