/**
 * Finds the module that receives the result of a `require`, when that is not the module whose `require` function was
 * called. For example, `require-all` calls its own `require`, but for the module that called it.
 */
import { stackScripts } from '../files/call-stack';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { currentInstance } from './adopt';
import { addEsmVersion } from './esm-load';
import { isMain, loadingInstance, pinReason } from './instances';
import { engine, fileRecord, loading } from './state';
import { loadsAsEsm } from './versions';

const FRAMES = 60;
/** Enough frames to see past our hook, Node's loader and a helper or two. */
const NEAR_FRAMES = 14;

/** For a `require` made by a package or through `createRequire`: the nearest tracked caller, or else the loading module. */
export function findCaller(): Instance | undefined {
  for (const file of stackScripts(FRAMES).filter(isTracked)) {
    const caller = instanceOnStack(file);
    if (caller) return caller;
  }
  return loading.at(-1);
}

/**
 * For the `require` of the tracked module `requirer`: another module that is using it, as with `require.main.require` or
 * a global helper. Returns `undefined` if there is none, or if that module needs no edge of its own.
 */
export function findIndirectCaller(requirer: Instance): Instance | undefined {
  const top = loading.at(-1);
  if (top === requirer) return undefined;
  // A change to the required file evicts `requirer` and its dependents, unless `requirer` is pinned or the main script.
  const passesChangesOn = !pinReason(requirer);
  if (top && !isMain(top)) return passesChangesOn && requirer.dependents.has(top) ? undefined : top;

  // This is a lazy `require`. Only a stack trace shows its caller, and that is too slow to take where no handle gains.
  if (!engine.active || (passesChangesOn && requirer.behindHandle)) return undefined;
  const others = stackScripts(NEAR_FRAMES).filter((file) => file !== requirer.file && isTracked(file));
  return others.map(currentInstance).find((instance) => instance?.behindHandle);
}

/** The instance for a file that is on the stack. An ES module that bypassed the import hook is added to the graph here. */
export function instanceOnStack(file: string): Instance | undefined {
  const known = loadingInstance(file) ?? currentInstance(file);
  const record = fileRecord(file);
  if (known || record.esmInstance) return known;
  fileStamp(file).readFresh();
  return loadsAsEsm(record) ? addEsmVersion(record, 'plain') : undefined;
}
