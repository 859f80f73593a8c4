/** Runs unload hooks and cleanups: each once, in order, and not under a request that still needs them. */
import { clearTimeout, setTimeout } from 'node:timers';
import type { Instance } from '../graph/instance';
import { say, shown } from '../report';
import { reportHookError } from './events';

export type Hook = () => unknown;

/** How long we wait for hooks' promises, and for requests in flight. */
const UNLOAD_LIMIT_MS = 5000;

interface Teardown {
  /** From `module.relmod.onUnload`. */
  hooks: Hook[];
  /** Stops for what the module started. They run after its hooks, which may still need those things. */
  stops: Set<Hook>;
}

interface Step {
  file: string;
  run: Hook;
}

const teardowns = new WeakMap<Instance, Teardown>();
const unloaded = new WeakSet<Instance>();
const queue: Step[] = [];

function teardownOf(instance: Instance): Teardown {
  let teardown = teardowns.get(instance);
  if (!teardown) teardowns.set(instance, (teardown = { hooks: [], stops: new Set() }));
  return teardown;
}

export function isUnloaded(instance: Instance): boolean {
  return unloaded.has(instance) || (instance.state === 'gone' && !teardowns.has(instance));
}

/** A hook that comes after its module was unloaded runs at once, since nothing else would run it. */
export function addHook(instance: Instance, hook: Hook): void {
  if (isUnloaded(instance)) void runStep({ file: instance.file, run: hook });
  else teardownOf(instance).hooks.push(hook);
}

/** Returns a function that takes the stop back, for when the thing has ended by itself. */
export function addStop(instance: Instance, stop: Hook): () => void {
  const { stops } = teardownOf(instance);
  stops.add(stop);
  return () => void stops.delete(stop);
}

function hasHooks(instance: Instance): boolean {
  return (teardowns.get(instance)?.hooks.length ?? 0) > 0;
}

export function needsUnload(instance: Instance): boolean {
  return hasHooks(instance) || (teardowns.get(instance)?.stops.size ?? 0) > 0;
}

interface Lease {
  instance: Instance;
  onEnd: Set<() => void>;
}

const leases = new Set<Lease>();

/** Holds back the unloading of `instance`, and of all beneath it, until the returned function is called. */
export function lease(instance: Instance): () => void {
  const taken: Lease = { instance, onEnd: new Set() };
  leases.add(taken);
  return () => {
    if (leases.delete(taken)) for (const notify of taken.onEnd) notify();
  };
}

/** Queues the teardown of `instances`, in that order. `users` gives them and all that depends on them. */
export function scheduleUnload(instances: readonly Instance[], users: () => ReadonlySet<Instance>): void {
  const affected = leases.size > 0 ? users() : undefined;
  // A replaced instance has left the graph, so there is no telling what its requests still use.
  const waiting = new Set([...leases].filter(({ instance }) => instance.state === 'gone' || affected?.has(instance)));
  if (waiting.size === 0) return enqueue(instances);

  const go = (): void => {
    clearTimeout(timer);
    // A request that never ends, such as an event stream, holds up only one reload's hooks.
    for (const taken of waiting) leases.delete(taken);
    waiting.clear();
    enqueue(instances);
    void awaitUnloads();
  };
  const timer = setTimeout(go, UNLOAD_LIMIT_MS).unref();
  for (const taken of waiting) {
    taken.onEnd.add(() => {
      if (waiting.delete(taken) && waiting.size === 0) go();
    });
  }
}

/** Queues the teardown of `instances` whatever is in flight. */
export function enqueue(instances: readonly Instance[]): void {
  for (const instance of instances) {
    const teardown = teardowns.get(instance);
    teardowns.delete(instance);
    unloaded.add(instance);
    for (const run of [...(teardown?.hooks ?? []), ...(teardown?.stops ?? [])])
      queue.push({ file: instance.file, run });
  }
}

/** Runs all that is queued now, and waits for nothing. */
export function runUnloads(): void {
  for (let step = queue.shift(); step; step = queue.shift()) void runStep(step);
}

/** Runs the queue in turn, waiting for each promise up to the limit. Returns `undefined` if none was returned. */
export function awaitUnloads(deadline: number = performance.now() + UNLOAD_LIMIT_MS): Promise<void> | undefined {
  for (let step = queue.shift(); step; step = queue.shift()) {
    const pending = runStep(step);
    if (!pending) continue;
    const { file } = step;
    return new Promise<void>((resolve) => {
      const timer = setTimeout(() => {
        say(
          `an unload hook of ${shown(file)} has not finished after ${UNLOAD_LIMIT_MS / 1000} s. Going on without it.`,
        );
        runUnloads();
        resolve();
      }, deadline - performance.now());
      void pending.then(() => {
        clearTimeout(timer);
        resolve();
      });
    }).then(() => awaitUnloads(deadline));
  }
  return undefined;
}

function runStep({ file, run }: Step): Promise<unknown> | undefined {
  try {
    const result = run();
    if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return undefined;
    return Promise.resolve(result).catch((error: unknown) => reportHookError(file, error));
  } catch (error) {
    reportHookError(file, error);
    return undefined;
  }
}
