/** One run of one tracked file. */
import { fileStamp } from '../files/stamp';
import type { Edge, Instance } from '../graph/instance';
import { childrenOf } from '../graph/plan';
import { reach } from '../graph/walk';
import { cached } from '../loader/cache';
import { looksEs } from '../loader/es';
import { forgetSourceMap } from '../loader/typescript';
import { UNKNOWN } from './adopt';
import { openAttempt } from './attempt';
import { believeOwnFile } from './beliefs';
import { retire } from './evict';
import { isEs, noteRequired, pair, requireEs, watchImports } from './imports';
import { type Slot, bind, boundInstance, createInstance, engine, isDisplaced, isLoading, isMain, loading, slotFor } from './registry';
import { enqueue, needsUnload, runUnloads } from './unload';

/** Has `start` load the file, and leaves the instance, good or failed, in `slot.last`. */
export function run(slot: Slot, reached: boolean, native: () => unknown, isImported = false): unknown {
  const attempt = openAttempt();
  const instance = begin(slot, reached);
  // An entry that is already there is the ES loader's, for a file that it has found to be CommonJS.
  const viaEs = !isImported && !slot.runAsMain && !cached(slot.file) && engine.active && isEs(slot);
  const start = viaEs ? (): unknown => requireEs(slot, native) : native;
  let exports: unknown;
  let ok = false;
  // A `catch` would move the source line that Node prints for an uncaught error, so only a reload has one.
  try {
    exports = attempt ? attempt.watch(start) : start();
    ok = true;
    return exports;
  } finally {
    loading.pop();
    slot.last = instance;
    if (ok) succeed(slot, instance, exports);
    else fail(instance);
  }
}

function begin(slot: Slot, reached: boolean): Instance {
  const attempt = openAttempt();
  attempt?.makeWay(slot);
  retire(slot, attempt?.legacy);
  runUnloads();
  const instance = createInstance(slot);
  instance.reached = reached;
  // Stamp first: an edit made while the module loads must still look new next time.
  const content = fileStamp(slot.file).lookNow();
  believeOwnFile(instance, content);
  watchImports(fileStamp(slot.file).syntax.imports || looksEs(slot.file));
  if (slot.evicted) forgetSourceMap(slot.file);
  if (slot.imported?.state === 'live') pair(instance, slot.imported);
  if (slot.lastGood !== undefined && slot.lastGood !== content) attempt?.legacy.changed.add(slot.file);
  attempt?.ran.push(instance);
  loading.push(instance);
  return instance;
}

function succeed(slot: Slot, instance: Instance, exports: unknown): void {
  // A module may delete its own cache entry, and a hook beneath ours may answer without making one.
  const entry = cached(slot.file);
  if (entry && !boundInstance(entry)) bind(instance, entry);
  else if (!instance.module) bind(instance, { exports, loaded: true } as NodeJS.Module);
  noteRequired(slot, instance);
  instance.uncached = isDisplaced(instance);
  for (const { child } of instance.edges.values()) child.uncached ||= isDisplaced(child);
  slot.evicted = false;

  const stamp = fileStamp(slot.file);
  slot.lastGood = instance.beliefs.get(stamp);
  // Node read the file after we did. If a save fell between, the same bytes coming back would hide it.
  const { ctime } = stamp;
  if (stamp.young && !instance.fixed && stamp.lookNow() !== undefined && stamp.ctime !== ctime) {
    instance.beliefs.set(stamp, UNKNOWN);
  }
}

function fail(instance: Instance): void {
  instance.state = 'failed';
  instance.module = undefined;
  if (!engine.active || !needsUnload(instance)) return;
  enqueue([instance]);
  runUnloads();
}

/** Records that `parent` got `child`, and what follows from that. */
export function connect(parent: Instance, key: string, child: Instance, request: string): void {
  if (parent === child) return;
  const edge: Edge = { child, eager: isLoading(parent), request };
  const old = parent.edges.get(key);
  // What it took as it loaded may be in its exports, whatever it is given later.
  if (old?.eager && !edge.eager && old.child !== child && old.child.state === 'live') parent.link(`\0first ${key}`, old);
  parent.link(key, edge);
  child.wanted ||= !edge.eager;
  if (parent.reached) markReached(child);
  if (edge.eager) noteCycle(child);
}

/** A module that takes `module.parent.exports` depends on its parent, with no `require` to show for it. */
export function noteParentUse(child: Instance, parent: Instance): void {
  if (!fileStamp(child.file).syntax.usesParent || isMain(parent)) return;
  child.link('\0parent', { child: parent, eager: true, request: parent.file });
  child.cycleEntry ??= parent.cycleEntry ?? parent.file;
}

export function markReached(root: Instance): void {
  if (root.reached) return;
  for (const instance of reach([root], childrenOf, (child) => !child.reached)) instance.reached = true;
}

/** A require that leads back to a module still loading closes a cycle, of all that began since that module. */
function noteCycle(child: Instance): void {
  const entryFile = child.cycleEntry ?? (isLoading(child) ? child.file : undefined);
  if (entryFile === undefined || !slotFor(entryFile).instances.some(isLoading)) return;
  const start = loading.findLastIndex((instance) => instance.file === entryFile);
  if (start < 0) return;
  const outermost = loading[start]?.cycleEntry ?? entryFile;
  for (const member of loading.slice(start + 1)) member.cycleEntry = outermost;
}
