/** Runs unload hooks and cleanups: each one once, in order, and not while a request still needs the module. */
import { clearTimeout, setTimeout } from 'node:timers';
import { now } from '../../common/clock';
import { displayPath } from '../../common/messages';
import { trace } from '../../common/trace';
import type { Instance } from '../../graph/instance';
import { dependentsOf } from '../../graph/plan';
import { reachable } from '../../graph/walk';
import { emit } from '../events';
import { type Teardown, type UnloadDelay, type UnloadHook, unloads } from '../state';

/** The longest wait for the promises of unload hooks, and for requests in flight. */
const UNLOAD_LIMIT_MS = 5000;

function teardownOf(instance: Instance): Teardown {
  let teardown = unloads.teardowns.get(instance);
  if (!teardown) unloads.teardowns.set(instance, (teardown = { hooks: [], cleanups: new Set() }));
  return teardown;
}

export function isUnloaded(instance: Instance): boolean {
  return unloads.done.has(instance) || (instance.state === 'removed' && !unloads.teardowns.has(instance));
}

/** If the module has been unloaded already, the hook runs at once, because nothing else would ever run it. */
export function addUnloadHook(instance: Instance, hook: UnloadHook): void {
  if (isUnloaded(instance)) void runHook(instance.file, hook);
  else teardownOf(instance).hooks.push(hook);
}

/** Runs `cleanup` when `instance` is unloaded. Returns a function that cancels it, for when it is no longer needed. */
export function addCleanup(instance: Instance, cleanup: UnloadHook): () => void {
  const { cleanups } = teardownOf(instance);
  cleanups.add(cleanup);
  return () => void cleanups.delete(cleanup);
}

export function needsUnload(instance: Instance): boolean {
  const teardown = unloads.teardowns.get(instance);
  return teardown !== undefined && teardown.hooks.length + teardown.cleanups.size > 0;
}

/** Delays the unloading of `instance` and its dependencies until the returned function is called. */
export function delayUnload(instance: Instance): () => void {
  const delay: UnloadDelay = { instance, onEnd: new Set() };
  unloads.delays.add(delay);
  return () => {
    if (unloads.delays.delete(delay)) for (const notify of delay.onEnd) notify();
  };
}

/** Queues the teardown of `instances`, in that order, once no request in flight is using them. */
export function scheduleUnload(instances: readonly Instance[]): void {
  if (unloads.delays.size === 0) return queueUnload(instances);
  const users = reachable(instances, dependentsOf);
  // A removed instance has no edges left, so its requests are assumed to use everything.
  const waiting = new Set(
    [...unloads.delays].filter(({ instance }) => instance.state === 'removed' || users.has(instance)),
  );
  if (waiting.size === 0) return queueUnload(instances);

  const unloadNow = (): void => {
    clearTimeout(timer);
    // Forget requests that never end, such as event streams, so that they do not delay the next reload too.
    for (const delay of waiting) unloads.delays.delete(delay);
    waiting.clear();
    queueUnload(instances);
    void awaitUnloads();
  };
  const timer = setTimeout(unloadNow, UNLOAD_LIMIT_MS).unref();
  for (const delay of waiting) delay.onEnd.add(() => waiting.delete(delay) && waiting.size === 0 && unloadNow());
}

/** Queues the teardown of `instances` without waiting for requests. */
export function queueUnload(instances: readonly Instance[]): void {
  for (const instance of instances) {
    const { hooks, cleanups } = teardownOf(instance);
    unloads.teardowns.delete(instance);
    unloads.done.add(instance);
    for (const run of [...hooks, ...cleanups]) unloads.queue.push({ file: instance.file, run });
  }
}

/** For a process that is about to end: runs the hooks of `instances`, and leaves their timers and listeners in place. */
export function runUnloadHooks(instances: readonly Instance[]): Promise<void> | undefined {
  for (const instance of instances) {
    for (const run of teardownOf(instance).hooks.splice(0)) unloads.queue.push({ file: instance.file, run });
  }
  return awaitUnloads();
}

/** Runs everything in the queue now, without waiting for promises. */
export function runUnloads(): void {
  for (let next = unloads.queue.shift(); next; next = unloads.queue.shift()) void runHook(next.file, next.run);
}

/** Runs the queue in order, and waits for each promise until `deadline`. Returns `undefined` if no hook was async. */
export function awaitUnloads(deadline: number = now() + UNLOAD_LIMIT_MS): Promise<void> | undefined {
  for (let next = unloads.queue.shift(); next; next = unloads.queue.shift()) {
    const { file, run } = next;
    const pending = runHook(file, run);
    if (!pending) continue;
    return new Promise<void>((resolve) => {
      const timer = setTimeout(() => {
        emit('hookTimedOut', { file, ms: UNLOAD_LIMIT_MS });
        runUnloads();
        resolve();
      }, deadline - now());
      void pending.then(() => resolve(clearTimeout(timer)));
    }).then(() => awaitUnloads(deadline));
  }
  return undefined;
}

function runHook(file: string, hook: UnloadHook): Promise<unknown> | undefined {
  trace?.(`run an unload hook or cleanup of ${displayPath(file)}`);
  const report = (error: unknown): undefined => void emit('hookFailed', { file, error });
  try {
    const result = hook() as PromiseLike<unknown> | undefined;
    return typeof result?.then === 'function' ? Promise.resolve(result).catch(report) : undefined;
  } catch (error) {
    return report(error);
  }
}
