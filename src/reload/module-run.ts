import { displayPath, trace } from '../common/messages';
import { options } from '../common/options';
import { disk } from '../files/input';
import { type Offer, offerText } from '../files/observer';
import { fileStamp } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { cached, forgetSourceMap } from '../loader/cache';
import { isCompiled, looksLikeEsm, runPending } from '../loader/esm';
import { discardReplaced } from './discard';
import { requireEsm } from './esm-load';
import { addSourceInputs, attachModule, confirmSource, createInstance, isDisplaced, knownInstance } from './instances';
import { type FileRecord, engine, loading } from './state';
import { needsUnload, queueUnload, runUnloads } from './unload';
import { linkLoaders, loadsAsEsm, recordEsmUse, watchImports } from './versions';

/** One run of one tracked file. Have Node load the file and then call `finish`, or let `perform` do both. */
export interface ModuleRun {
  /** Whether Node's usual load would do the wrong thing, so that only `perform` can be used. */
  needsPerform: boolean;
  /** `nodeLoad` is Node's usual load, which returns the exports. */
  perform(nodeLoad: () => unknown): unknown;
  /** Stores the instance in `record.last`, whether it loaded or threw. */
  finish(ok: boolean, exports: unknown): void;
}

/** Unloads the file's old instance, which runs its hooks. Then creates the new one, which counts as loading from now. */
export function beginRun(record: FileRecord, { behindHandle }: { behindHandle: boolean }): ModuleRun {
  const { file } = record;
  const { reload } = engine;
  discardReplaced(record, reload);
  runUnloads();

  trace?.(`${record.last ? 'run again' : 'run'} ${displayPath(file)}`);
  const instance = createInstance(record);
  instance.behindHandle = behindHandle;
  // Its inputs are read now, and each module that it requires is checked then, so this check need not visit it.
  if (behindHandle && options.check !== 'manual') instance.lastCheck = disk.checkNumber;
  // Take the stamp before Node reads the file, so that an edit made during the load is seen at the next check.
  const stamp = fileStamp(file);
  const content = stamp.readFresh();
  const { text, ctime } = stamp;
  addSourceInputs(instance, content);
  watchImports(stamp.hints.imports || looksLikeEsm(file));
  if (record.nextRunIsReload) forgetSourceMap(file);
  if (record.currentEsmInstance) linkLoaders(instance, record.currentEsmInstance);
  reload?.ran.push(instance);
  loading.push(instance);

  const customLoad = customLoadFor(record);
  // Node is given the text that was stamped, if it reads the file exactly once, with `fs.readFileSync`. A compiler may
  // read it again, and the ES module loader has its own way.
  const isReadOnce = !customLoad && (file.endsWith('.json') || !isCompiled(file));
  const offer: Offer = { file, text: isReadOnce ? text : undefined, wasTaken: false };
  offerText(offer);

  function finish(ok: boolean, exports: unknown): void {
    offerText(undefined);
    loading.pop();
    record.last = instance;
    if (ok) recordSuccess(record, instance, exports);
    else recordFailure(record, instance);
    if (!offer.wasTaken) confirmSource(instance, ctime);
  }

  function perform(nodeLoad: () => unknown): unknown {
    let exports: unknown;
    let ok = false;
    try {
      exports = customLoad ? customLoad(nodeLoad) : nodeLoad();
      ok = true;
      return exports;
    } catch (error) {
      reload?.errors.add(error);
      throw error;
    } finally {
      finish(ok, exports);
    }
  }

  return { needsPerform: customLoad !== undefined, perform, finish };
}

function customLoadFor(record: FileRecord): ((nodeLoad: () => unknown) => unknown) | undefined {
  if (record.runAsMain || !engine.active) return undefined;
  // An existing cache entry here is a placeholder that the ES module loader made for a CommonJS file.
  if (cached(record.file)) return () => runPending(record.file);
  return loadsAsEsm(record) ? (nodeLoad) => requireEsm(record, nodeLoad) : undefined;
}

function recordSuccess(record: FileRecord, instance: Instance, exports: unknown): void {
  // The entry can be missing: a module may delete its own, and another hook may return exports without making one.
  const entry = cached(record.file);
  if (entry && !knownInstance(entry)) attachModule(instance, entry);
  else if (!instance.module) attachModule(instance, { exports, loaded: true } as NodeJS.Module);
  recordEsmUse(record, instance);
  // A module may delete its own cache entry, or a child's, as it loads. That is how it works, and is not a change.
  instance.uncached = isDisplaced(instance);
  for (const { child } of instance.edges.values()) child.uncached ||= isDisplaced(child);
  record.nextRunIsReload = false;
}

function recordFailure(record: FileRecord, instance: Instance): void {
  instance.state = 'failed';
  instance.module = undefined;
  // If an `import` ran this CommonJS file, Node would give its next importer `undefined` in place of the error.
  const imported = looksLikeEsm(record.file) ? undefined : record.currentEsmInstance;
  if (imported && record.instances.every((each) => each.isEsm || each.state !== 'live')) imported.state = 'failed';
  if (!engine.active || !needsUnload(instance)) return;
  queueUnload([instance]);
  runUnloads();
}
