/** Runs unload hooks and cleanups: each one once, in order, and not while a request still needs the module. */
import { clearTimeout, setTimeout } from 'node:timers';
import { messageOf } from '../common/errors';
import { displayPath, log, trace } from '../common/messages';
import { now, timeLimits } from '../common/time';
import { type Instance, dependentsOf } from '../graph/instance';
import { reachable } from '../graph/walk';
import { emit } from './events';

/** Something that a module started, such as a timer, a listener or a server. */
export interface Cleanup {
  stop(): unknown;
  hasEnded(): boolean;
}

interface Teardown {
  /** Added with `module.relmod.onUnload`. */
  hooks: (() => unknown)[];
  /** These are stopped after the hooks, which may need them. */
  cleanups: Cleanup[];
  /** The number of cleanups at which those that have ended are dropped. */
  pruneAt: number;
}

/** The longest wait for the promises of unload hooks, and for requests in flight. */
const limits = timeLimits({ unload: 5000 });

const teardowns = new WeakMap<Instance, Teardown>();
/** Hooks and cleanups that are waiting to run, in order. */
const queue: { file: string; run: () => unknown }[] = [];
/** The end of each request in flight, with the instance that it keeps from being unloaded. */
const requests = new Map<Promise<void>, Instance>();

function teardownOf(instance: Instance): Teardown {
  if (!teardowns.has(instance)) teardowns.set(instance, { hooks: [], cleanups: [], pruneAt: 0 });
  return teardowns.get(instance) as Teardown;
}

export const needsUnload = (instance: Instance): boolean => teardowns.has(instance);

/** Whether the instance has thrown or left the graph, and has no teardown that is still to be queued. */
export function isUnloaded(instance: Instance): boolean {
  return (instance.state === 'removed' || instance.state === 'failed') && !teardowns.has(instance);
}

/** If the module has been unloaded already, the hook runs at once, because nothing else would ever run it. */
export function addUnloadHook(instance: Instance, hook: () => unknown): void {
  if (isUnloaded(instance)) void runHook(instance.file, hook);
  else teardownOf(instance).hooks.push(hook);
}

/** Stops `cleanup` when `instance` is unloaded, or at once if it has been. */
export function addCleanup(instance: Instance, cleanup: Cleanup): void {
  if (isUnloaded(instance)) return void cleanup.stop();
  const teardown = teardownOf(instance);
  // This prevents a leak in a module that lives for days and starts an interval for each request.
  if (teardown.cleanups.length >= teardown.pruneAt) {
    teardown.cleanups = teardown.cleanups.filter((each) => !each.hasEnded());
    teardown.pruneAt = 2 * teardown.cleanups.length + 8;
  }
  teardown.cleanups.push(cleanup);
}

/** Delays the unloading of `instance` and its dependencies until a request has `ended`. */
export function delayUnload(instance: Instance, ended: Promise<void>): void {
  requests.set(ended, instance);
  void ended.then(() => requests.delete(ended));
}

/** Queues the teardown of `instances`, in that order, once no request in flight is using them. */
export function scheduleUnload(instances: readonly Instance[]): void {
  const users = reachable(instances, dependentsOf);
  // A removed instance has no edges left, so its requests are assumed to use everything.
  const waiting = [...requests].flatMap(([ended, user]) => (user.state === 'removed' || users.has(user) ? ended : []));
  if (waiting.length === 0) return queueUnload(instances);
  void settlesWithin(Promise.all(waiting), limits.unload).then(() => {
    // Forget requests that never end, such as event streams, so that they do not delay the next reload too.
    for (const ended of waiting) requests.delete(ended);
    queueUnload(instances);
    return awaitUnloads();
  });
}

/** Queues the teardown of `instances` without waiting for requests. */
export function queueUnload(instances: readonly Instance[]): void {
  for (const instance of instances) {
    queueHooks(instance);
    for (const { stop } of teardowns.get(instance)?.cleanups ?? []) queue.push({ file: instance.file, run: stop });
    teardowns.delete(instance);
  }
}

/** For a process that is about to end: runs the hooks of `instances`, and leaves their timers and listeners in place. */
export function runUnloadHooks(instances: readonly Instance[]): Promise<void> | undefined {
  instances.forEach(queueHooks);
  return awaitUnloads();
}

function queueHooks(instance: Instance): void {
  for (const run of teardowns.get(instance)?.hooks.splice(0) ?? []) queue.push({ file: instance.file, run });
}

/** Runs everything in the queue now, without waiting for promises. */
export function runUnloads(): void {
  for (let next = queue.shift(); next; next = queue.shift()) void runHook(next.file, next.run);
}

/** Runs the queue in order, and waits for each promise until `deadline`. Returns `undefined` if no hook was async. */
export function awaitUnloads(deadline: number = now() + limits.unload): Promise<void> | undefined {
  for (let next = queue.shift(); next; next = queue.shift()) {
    const { file, run } = next;
    const pending = runHook(file, run);
    if (!pending) continue;
    return settlesWithin(pending, deadline - now()).then((isInTime) => {
      if (isInTime) return awaitUnloads(deadline);
      log(
        `an unload hook of ${displayPath(file)} has not finished after ${limits.unload / 1000} s. Going on without it.`,
      );
      return runUnloads();
    });
  }
  return undefined;
}

function settlesWithin(promise: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false);
    void promise.then(() => resolve(true)).then(() => clearTimeout(timer));
  });
}

function runHook(file: string, hook: () => unknown): Promise<unknown> | undefined {
  trace?.(`run an unload hook or cleanup of ${displayPath(file)}`);
  const report = (error: unknown): undefined => {
    if (!emit('error', error)) log(`an unload hook of ${displayPath(file)} failed: ${messageOf(error)}`);
  };
  try {
    const result = hook() as PromiseLike<unknown> | undefined;
    return typeof result?.then === 'function' ? Promise.resolve(result).catch(report) : undefined;
  } catch (error) {
    return report(error);
  }
}
