import { displayPath, trace } from '../common/messages';
import { options } from '../common/options';
import { disk } from '../files/input';
import { type Offer, offerText } from '../files/observer';
import { fileStamp } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { cached, forgetSourceMap } from '../loader/cache';
import { isCompiled, looksLikeEsm, runPending } from '../loader/esm';
import { discardReplaced } from './evict';
import { requireEsm } from './imports';
import {
  addSourceInputs,
  attachModule,
  confirmSource,
  contentOf,
  createInstance,
  isDisplaced,
  knownInstance,
} from './instances';
import { type FileRecord, engine, loading } from './state';
import { needsUnload, queueUnload, runUnloads } from './unload';
import { linkLoaders, loadsAsEsm, recordEsmUse, watchImports } from './versions';

/** One run of one tracked file. After `begin`, have Node load the file and call `finish`, or let `perform` do both. */
export class ModuleRun {
  /** Loads the file, in the cases where the plain call to Node (`nodeLoad`) would not. */
  readonly customLoad: ((nodeLoad: () => unknown) => unknown) | undefined;
  private readonly record: FileRecord;
  private readonly instance: Instance;
  private readonly ctime: number;
  private readonly offer: Offer;

  /** Unloads the file's old instance, which runs its hooks. Then creates the new one, which counts as loading from now. */
  static begin(record: FileRecord, { behindHandle }: { behindHandle: boolean }): ModuleRun {
    discardReplaced(record, engine.attempt?.reload);
    runUnloads();
    const run = new ModuleRun(record, behindHandle);
    loading.push(run.instance);
    offerText(run.offer);
    return run;
  }

  private constructor(record: FileRecord, behindHandle: boolean) {
    const { attempt } = engine;
    trace?.(`${record.last ? 'run again' : 'run'} ${displayPath(record.file)}`);
    this.record = record;
    const instance = (this.instance = createInstance(record));
    instance.behindHandle = behindHandle;
    // Its inputs are read now, and each module that it requires is checked then, so this check need not visit it.
    if (behindHandle && options.check !== 'manual') instance.lastCheck = disk.checkNumber;
    // Take the stamp before Node reads the file, so that an edit made during the load is seen at the next check.
    const stamp = fileStamp(record.file);
    const content = stamp.readFresh();
    const { text } = stamp;
    this.ctime = stamp.ctime;
    addSourceInputs(instance, content);
    watchImports(stamp.hints.imports || looksLikeEsm(record.file));
    if (record.evicted) forgetSourceMap(record.file);
    if (record.esmInstance?.state === 'live') linkLoaders(instance, record.esmInstance);
    if (record.lastGood !== undefined && record.lastGood !== content) attempt?.reload.changedFiles.add(record.file);
    attempt?.ran.push(instance);
    this.customLoad = customLoadFor(record);
    // A compiler may read the file more than once, and the ES module loader does not use `fs.readFileSync`.
    const isReadOnce = !this.customLoad && (record.file.endsWith('.json') || !isCompiled(record.file));
    this.offer = { file: record.file, text: isReadOnce ? text : undefined, wasTaken: false };
  }

  perform(nodeLoad: () => unknown, customLoad: ModuleRun['customLoad'] | null = this.customLoad): unknown {
    let exports: unknown;
    let ok = false;
    try {
      exports = customLoad ? customLoad(nodeLoad) : nodeLoad();
      ok = true;
      return exports;
    } catch (error) {
      engine.attempt?.errors.add(error);
      throw error;
    } finally {
      this.finish(ok, exports);
    }
  }

  /** Stores the instance in `record.last`, whether it loaded or threw. */
  finish(ok: boolean, exports: unknown): void {
    offerText(undefined);
    loading.pop();
    this.record.last = this.instance;
    if (ok) recordSuccess(this.record, this.instance, exports);
    else recordFailure(this.instance);
    if (!this.offer.wasTaken) confirmSource(this.instance, this.ctime);
  }
}

function customLoadFor(record: FileRecord): ModuleRun['customLoad'] {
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
  instance.uncached = isDisplaced(instance);
  for (const { child } of instance.edges.values()) child.uncached ||= isDisplaced(child);
  record.evicted = false;
  record.lastGood = contentOf(instance);
}

function recordFailure(instance: Instance): void {
  instance.state = 'failed';
  instance.module = undefined;
  if (!engine.active || !needsUnload(instance)) return;
  queueUnload([instance]);
  runUnloads();
}
