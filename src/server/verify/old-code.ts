/** Finds replaced modules whose functions can still be called, by forcing a garbage collection and seeing what is left. */
import v8 from 'node:v8';
import { runInNewContext } from 'node:vm';
import { isObject } from '../../handles/registry';
import { isScript } from '../../parse/hints';
import type { Instance } from '../../reload';
import { type MarkedRun, addMarker, markedRuns } from './module-runs';
import { weakenExports } from './old-module';

let collectGarbage: (() => void) | undefined;

/** Call at start-up, so that the first reload does not pay for it. */
export function prepareCollector(): void {
  if (collectGarbage) return;
  // By default V8 keeps the prototypes that optimized code has seen for two more collections, and they hold old code.
  v8.setFlagsFromString('--retain-maps-for-n-gc=0');
  // Bytecode is dropped after a number of collections. Ours are so frequent that each reload would recompile packages.
  v8.setFlagsFromString('--no-flush-bytecode');
  collectGarbage = globalThis.gc;
  if (collectGarbage) return;
  // The flag only affects new contexts, so the app does not get a `gc` global.
  v8.setFlagsFromString('--expose-gc');
  collectGarbage = runInNewContext('gc') as () => void;
  v8.setFlagsFromString('--no-expose-gc');
}

/** Call with the evicted modules before they are unloaded. A data file has no code to mark, so its exports are the marker. */
export function recordEvicted(instances: readonly Instance[]): void {
  for (const instance of instances) {
    const exports: unknown = instance.module?.exports;
    const isData = !instance.isEsm && !isScript(instance.file);
    if (isData && isObject(exports) && !markedRuns.has(instance)) addMarker(instance, exports, instance.module);
    const run = markedRuns.get(instance);
    if (run) run.dependencies = instance.children().map(({ file }) => file);
  }
}

/** An ES module among `evicted`, which Node will never free. An imported CommonJS file has a marker, and can be checked. */
export function findUnverifiable(evicted: readonly Instance[]): Instance | undefined {
  const marked = new Set(evicted.filter((instance) => markedRuns.has(instance)).map(({ file }) => file));
  return evicted.find(({ isEsm, file }) => isEsm && !marked.has(file));
}

const replacedRuns = (): MarkedRun[] => [...markedRuns.values()].filter(({ instance }) => instance.state === 'removed');

/** Drops relmod's and Node's own references to old code. Wait a turn afterwards: reading a `WeakRef` keeps it alive. */
export function releaseOldCode(): void {
  for (const run of replacedRuns()) {
    const [module, marker] = [run.module?.deref(), run.marker.deref()];
    run.module = undefined;
    if (module && marker) weakenExports(module, marker);
  }
}

/** The replaced modules that are still reachable. */
export function findOldCode(): MarkedRun[] {
  if (replacedRuns().length === 0) return [];
  collectGarbage?.();
  for (const { instance, marker } of replacedRuns()) if (!marker.deref()) markedRuns.delete(instance);
  return replacedRuns();
}

/** A module keeps its dependencies alive, so the ones to blame are those that no other held module depends on. */
export function outermost(held: readonly MarkedRun[]): MarkedRun[] {
  const roots = held.filter(({ instance }) => !held.some((other) => other.dependencies.includes(instance.file)));
  return roots.length > 0 ? roots : [...held];
}

/** Stops checking the modules that were replaced so far. For when a problem is only reported. */
export function forgetOldCode(): void {
  for (const { instance } of replacedRuns()) markedRuns.delete(instance);
}
