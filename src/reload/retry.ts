/**
 * An unchanged module can throw when its dependent runs a second time, as a registry that refuses duplicate names does.
 * Such a module is a suspect, and the reload is retried with a new instance of it. Meanwhile the old instance is only set
 * aside: it is out of the cache, but not unloaded. If the retry does not help, it is put back with all its state.
 */
import { displayPath, trace } from '../common/messages';
import { filesThatThrew } from '../files/call-stack';
import { type InputValue, Input } from '../files/input';
import { type Instance, childrenOf } from '../graph/instance';
import { planEviction } from '../graph/plan';
import { reachable } from '../graph/walk';
import { recache, uncache } from '../loader/cache';
import { stackFiles } from '../parse/stack';
import { currentInstance } from './adopt';
import type { ReloadEvent } from './events';
import { evict } from './evict';
import { canEvict } from './instances';
import { usesLifecycle } from './lifecycle';
import { type PendingReload, fileRecord } from './state';

/** A stack this long shows which module threw. It is one more than V8's default, so we can tell if a module sets that. */
const MIN_FRAMES = 11;

interface Attempt {
  /** The instances that started during this attempt, in order. */
  ran: Instance[];
  errors: unknown[];
}

export type Outcome = Attempt &
  ({ ok: true; exports: unknown; widened?: ReloadEvent['widened'] } | { ok: false; error: unknown });

/** What the retries of one reload have done so far. */
interface Retries {
  /** The files of the suspects. */
  files: string[];
  /** The suspects and their dependents. */
  setAside: Set<Instance>;
  ran: Instance[];
}

const unsafeToRepeat = new WeakSet<Instance>();

/** For a module that has overwritten a file or opened a port as it loaded. A retry could not undo a second run of it. */
export function excludeFromRetries(instance: Instance): void {
  unsafeToRepeat.add(instance);
}

/** Calls `load`, and again for as long as it throws in a new suspect, even if a parent catches the error. */
export function loadWithRetries(reload: PendingReload, load: () => unknown): Outcome {
  const first = attemptLoad(reload, load);
  let suspects = findSuspects(first, first);
  const [firstSuspect] = suspects;
  if (!firstSuspect) return first;
  // Until a typo is fixed, every access ends up here. It must not run the suspects again each time.
  const { failedRetry } = reload;
  const isUnchanged = ([input, value]: [Input, InputValue]): boolean => input.read() === value;
  const wasTried = failedRetry?.suspect === firstSuspect && failedRetry.inputs.every(isUnchanged);
  if (wasTried && !first.ok) return { ...first, error: failedRetry.error };
  reload.failedRetry = undefined;

  const retries: Retries = { files: [], setAside: new Set(), ran: [] };
  let last = first;
  while (suspects.length > 0 && setAside(suspects, last, retries)) {
    trace?.(`retry, and also reload ${retries.files.map(displayPath).join(', ')}`);
    last = attemptLoad(reload, load);
    retries.ran = retries.ran.concat(last.ran);
    suspects = findSuspects(last, first);
  }
  if (last === first) return first;

  const suspectsIn = (error: unknown): string[] => filesThatThrew(error).filter((file) => retries.files.includes(file));
  const cause = first.errors.find((error) => suspectsIn(error).length > 0) ?? first.errors[0];
  if (last.ok && (!first.ok || last.errors.length < first.errors.length)) {
    evict(retries.setAside);
    return { ...last, widened: { files: retries.files, error: cause } };
  }
  const inputs = [...reachable([...first.ran, ...retries.ran], childrenOf)].flatMap((each) => [...each.inputs]);
  putBack(retries, first);
  if (first.ok || last.ok) return first;
  // If the retry got past the first error and hit another one, that one is the real mistake in the edit.
  const isSameFailure = suspectsIn(last.error).some((file) => suspectsIn(cause).includes(file));
  const outcome = isSameFailure ? first : last;
  reload.failedRetry = { suspect: firstSuspect, inputs, error: outcome.error };
  return outcome;
}

function attemptLoad(reload: PendingReload, load: () => unknown): Outcome {
  const ranBefore = reload.ran.length;
  reload.errors.clear();
  const attempt = (): Attempt => ({ ran: reload.ran.slice(ranBefore), errors: [...reload.errors] });
  const { stackTraceLimit } = Error;
  // Unlike an assignment, `Reflect.set` does not throw if `Error` is frozen.
  const isRaised = !(stackTraceLimit >= MIN_FRAMES) && Reflect.set(Error, 'stackTraceLimit', MIN_FRAMES);
  try {
    const exports = load();
    return { ...attempt(), ok: true, exports };
  } catch (error) {
    return { ...attempt(), ok: false, error };
  } finally {
    if (isRaised && Error.stackTraceLimit === MIN_FRAMES) Error.stackTraceLimit = stackTraceLimit;
  }
}

/** The modules on the stacks of an attempt's errors that are older than the `first` attempt, and may be reloaded. */
function findSuspects({ errors, ran }: Attempt, first: Attempt): Instance[] {
  const files = new Set(errors.flatMap(filesThatThrew));
  // An error with no stack, such as a thrown string, may come from any module that the failed one required.
  if (errors.some((error) => stackFiles(error).length === 0)) {
    const innermost = ran.findLast((instance) => instance.state === 'failed');
    for (const { file } of innermost?.children() ?? []) files.add(file);
  }
  for (const { file } of ran) files.delete(file);
  const firstSerial = first.ran[0]?.serial ?? 0;
  return [...files]
    .flatMap((file) => currentInstance(file) ?? [])
    .filter((instance) => instance.serial < firstSerial && canEvict(instance) && !usesLifecycle(instance));
}

/** Takes `suspects` and their dependents out of the cache, for the attempt after `failed`. Returns false if it cannot. */
function setAside(suspects: readonly Instance[], failed: Attempt, retries: Retries): boolean {
  // The new instances of earlier suspects have been through the failed attempt, so they would throw in the next one.
  const earlier = retries.files.flatMap((file) => currentInstance(file) ?? []);
  const threw = failed.ran.filter((instance) => instance.state === 'failed');
  const plan = planEviction([...suspects, ...earlier, ...threw], canEvict);
  // A pinned dependent would keep the old instance while every other module got the new one.
  if ([...plan.blocked].some((instance) => instance.pinned)) return false;
  if ([...plan.evict].some((instance) => instance.state === 'live' && unsafeToRepeat.has(instance))) return false;
  for (const instance of plan.evict) {
    uncache(instance.file, instance.module);
    instance.setAside = true;
    retries.setAside.add(instance);
  }
  retries.files.push(...suspects.map((instance) => instance.file));
  return true;
}

/** Undoes the retries: restores the modules that were set aside, and evicts the instances that replaced them. */
function putBack(retries: Retries, first: Outcome): void {
  const unwanted = new Set(retries.ran);
  for (const instance of retries.setAside) {
    instance.setAside = false;
    if (instance.state !== 'live' || unwanted.has(instance)) continue;
    if (instance.isEsm) {
      fileRecord(instance.file).esmInstance = instance;
    } else {
      fileRecord(instance.file).last = instance;
      recache(instance.file, instance.module);
    }
  }
  // The last failed run of the file that was asked for stays. A parent that catches the error depends on that run, and
  // would be stale at once if the run, or one of its dependencies, were evicted.
  const root = retries.ran.findLast((instance) => instance.file === first.ran[0]?.file && !instance.isEsm);
  if (root && !first.ok) unwanted.delete(root);
  evict(unwanted);
  if (!root?.inUse) return;
  for (const [key, edge] of root.edges) {
    const child = edge.child.inUse ? edge.child : currentInstance(edge.child.file);
    if (child) root.link(key, { ...edge, child });
  }
}
