/**
 * Gives each run of a module a marker: an object that stays alive for as long as any function from that run does.
 *
 * The marker is the module's `this`, which is its initial `exports`. The appended arrow function is never called. Because
 * it mentions `this`, V8 stores `this` in the scope that all of the module's functions share. No line or column moves.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { compileFunction } from 'node:vm';
import { nodeFlags } from '../../common/node-flags';
import { aroundModuleCode } from '../../loader/wrappers';
import { type Instance, lastInstance, loadingInstance } from '../../reload';
import { exposeVariables, takeVariableReader } from '../shared-state/private-variables';
import { recordVariables } from '../shared-state/shared-objects';

const KEEP_THIS = '\nconst __relmodMarker = () => this;';

export interface MarkedRun {
  instance: Instance;
  marker: WeakRef<object>;
  module: WeakRef<NodeJS.Module> | undefined;
  /** The files that this run depended on. Filled in when it is evicted, since it then loses its edges. */
  dependencies: string[];
}

export const markedRuns = new Map<Instance, MarkedRun>();
/** The module whose top-level code led to the current callback. Work that a package starts as it loads has none. */
const startedBy = new AsyncLocalStorage<Instance | undefined>();

const sources = new WeakMap<Instance, string>();

/** The text that `instance` ran, after any compiler. */
export const sourceOf = (instance: Instance): string => sources.get(instance) ?? '';

export const currentStarter = (): Instance | undefined => startedBy.getStore();

export function markModuleRuns(entryFile: string): void {
  aroundModuleCode((file, source, run, { module, format }) => {
    const instance = loadingInstance();
    if (instance?.file !== file) return currentStarter() ? startedBy.run(undefined, run) : run();
    sources.set(instance, source);
    const marked = [exposeVariables(source + KEEP_THIS), source + KEEP_THIS].find((text) => isValid(text, format));
    if (marked === undefined) return startedBy.run(instance, run);
    addMarker(instance, module.exports, module);
    const hideExports = file === entryFile && !lastInstance(file) ? prepareToHideExports(module) : undefined;
    const result = startedBy.run(instance, run, marked);
    const readVariables = takeVariableReader();
    if (readVariables) recordVariables(instance, readVariables);
    hideExports?.();
    return result;
  });
}

export function addMarker(instance: Instance, marker: object, module?: NodeJS.Module): void {
  markedRuns.set(instance, {
    instance,
    marker: new WeakRef(marker),
    module: module && new WeakRef(module),
    dependencies: [],
  });
}

/**
 * A source with a syntax error must run as it is. The appended text would change the error for a missing closing brace.
 */
function isValid(source: string, format: string | undefined): boolean {
  if (format === 'commonjs-typescript') return true;
  try {
    compileFunction(source.replace(/^\uFEFF?#!/, '//'));
    return !format?.startsWith('module');
  } catch {
    return false;
  }
}

/**
 * With `--import`, Node runs the entry through its ES module loader, which keeps the exports for good but never uses
 * them. The returned function shows that loader an empty object instead.
 */
function prepareToHideExports(module: NodeJS.Module): (() => void) | undefined {
  if (!nodeFlags.some((flag) => /^--(import|(experimental-)?loader)(=|$)/.test(flag))) return undefined;
  let restore = (): void => {};
  // Queued now, so that it runs before the callbacks that the entry queues.
  queueMicrotask(() => restore());
  return () => {
    const { exports } = module;
    module.exports = {};
    restore = () => void (module.exports = exports);
  };
}
