/** A reload from start to finish: the outermost run of an evicted file, including everything that it requires. */
import { displayPath, trace } from '../common/messages';
import { now } from '../common/time';
import { filesThatThrew } from '../files/call-stack';
import { InputSnapshot } from '../files/input';
import { fileStamp } from '../files/stamp';
import { type Instance, childrenOf } from '../graph/instance';
import { planEviction } from '../graph/plan';
import { reachable } from '../graph/walk';
import { cached, recache, reparentChildren, uncache } from '../loader/cache';
import { stackFiles } from '../parse/stack';
import { currentInstance } from './adopt';
import { type ReloadEvent, reportReload } from './events';
import { evict, prune } from './evict';
import { canEvict, contentOf } from './instances';
import { type Attempt, type FileRecord, type PendingReload, engine, fileRecord } from './state';

/** One more than V8's default, so that we can tell if a module sets the limit back to that. */
const MIN_FRAMES = 11;

type AttemptResult = Attempt & ({ ok: true; exports: unknown } | { ok: false; error: unknown });
type RetryResult = AttemptResult & Pick<ReloadEvent, 'widened'>;

/**
 * Calls `load`, which must run the file. If that is a reload, `load` may be retried, and afterwards unused modules are
 * unloaded and the event is emitted. Pass `startedAt` if part of the reload has been awaited already.
 */
export function runReload(record: FileRecord, load: () => unknown, startedAt?: number): unknown {
  if (engine.attempt) record.pendingReload = undefined;
  if (engine.attempt || !record.evicted) return load();

  startedAt ??= now();
  const reload = record.beginReload();
  let result: RetryResult;
  try {
    result = loadWithRetries(() => attemptLoad(reload, load), reload);
  } finally {
    engine.attempt = undefined;
  }
  reload.esmInstances = [...reload.esmInstances, ...result.ran].filter(({ isEsm, state }) => isEsm && state === 'live');
  if (!result.ok) throw result.error;

  record.pendingReload = undefined;
  for (const [file, old] of reload.oldModules) reparentChildren(old, cached(file));
  const ran = [...result.ran, ...reload.esmInstances];
  for (const instance of ran) for (const { child } of instance.edges.values()) reload.oldDependencies.delete(child);
  prune([...reload.oldDependencies]);
  const event = {
    file: record.file,
    changed: [...reload.changedFiles].sort(),
    loaded: [...new Set(ran.map((instance) => instance.file))],
    ms: now() - startedAt,
    ...(result.widened && { widened: result.widened }),
  };
  reportReload(event, findSkipped(reload));
  return result.exports;
}

function attemptLoad(reload: PendingReload, load: () => unknown): AttemptResult {
  const attempt: Attempt = (engine.attempt = { reload, ran: [], errors: new Set() });
  // A retry finds the module that threw from the error's stack, which the program may have turned off.
  const { stackTraceLimit } = Error;
  const isRaised = !(stackTraceLimit >= MIN_FRAMES) && Reflect.set(Error, 'stackTraceLimit', MIN_FRAMES);
  try {
    return { ...attempt, ok: true, exports: load() };
  } catch (error) {
    return { ...attempt, ok: false, error };
  } finally {
    if (isRaised && Error.stackTraceLimit === MIN_FRAMES) Error.stackTraceLimit = stackTraceLimit;
  }
}

/** The stale files that unchanged code did not require again. Some object probably still holds their old exports. */
function findSkipped({ expectedRequires }: PendingReload): string[] {
  const skipped = expectedRequires.filter(({ parent, content, key, child }) => {
    const current = fileRecord(parent).last;
    if (current?.state !== 'live' || current.edges.has(key) || contentOf(current) !== content) return false;
    return !cached(child) && fileStamp(child).read() !== undefined;
  });
  return [...new Set(skipped.map(({ child }) => child))];
}

/**
 * An unchanged module can throw when its dependent runs a second time, as a registry that refuses duplicate names does.
 * Reloading that module too fixes it. If not, it is put back untouched.
 *
 * Calls `attempt` until it raises no error in an unchanged module that has not been tried yet, and returns the result
 * that counts. Meanwhile those modules are only out of the cache. They are not unloaded, because that cannot be undone.
 */
function loadWithRetries(attempt: () => AttemptResult, reload: PendingReload): RetryResult {
  const first = attempt();
  const firstSerial = first.ran[0]?.serial ?? 0;
  const firstSuspects = findSuspects(first, firstSerial);
  if (firstSuspects.length === 0) return first;
  // Until a typo is fixed, every access ends up here. It must not run the unchanged modules again each time.
  const { failedRetry } = reload;
  const isRepeat = !first.ok && failedRetry?.suspects.includes(firstSuspects[0] as Instance);
  if (isRepeat && failedRetry?.inputs.changedInputs().length === 0) return { ...first, error: failedRetry.error };
  failedRetry?.inputs.clearInputs();
  reload.failedRetry = undefined;

  const aside = new Set<Instance>();
  const retriedFiles: string[] = [];
  const ranInRetries: Instance[] = [];
  let last = first;
  for (let suspects = firstSuspects; suspects.length > 0; suspects = findSuspects(last, firstSerial)) {
    // The modules from earlier retries have been through a failed attempt too, so they would throw in the next one.
    if (!setAside([...suspects, ...retriedFiles.flatMap((file) => currentInstance(file) ?? [])], last, aside)) break;
    retriedFiles.push(...suspects.map((instance) => instance.file));
    trace?.(`retry, and also reload ${retriedFiles.map(displayPath).join(', ')}`);
    last = attempt();
    for (const instance of last.ran) ranInRetries.push(instance);
  }
  if (last === first) return first;

  const retriedIn = (error: unknown): string[] => filesThatThrew(error).filter((file) => retriedFiles.includes(file));
  const cause = [...first.errors].find((error) => retriedIn(error).length > 0);
  if (last.ok && (!first.ok || last.errors.size < first.errors.size)) {
    evict(aside);
    return { ...last, widened: { files: retriedFiles, error: cause ?? [...first.errors][0] } };
  }
  const inputs = new InputSnapshot();
  for (const instance of first.ok || last.ok ? [] : reachable([...first.ran, ...ranInRetries], childrenOf)) {
    for (const [input, value] of instance.inputs) inputs.addInput(input, value);
  }
  putBack(aside, first, ranInRetries);
  if (first.ok || last.ok) return first;
  // If the retry got past the first error and hit another one, that one is the real mistake in the edit.
  const result = retriedIn(last.error).some((file) => retriedIn(cause).includes(file)) ? first : last;
  reload.failedRetry = { suspects: firstSuspects, inputs, error: result.error };
  return result;
}

/** The unchanged modules that appear in the stacks of an attempt's errors, and that may be reloaded. */
function findSuspects({ errors, ran }: Attempt, firstSerial: number): Instance[] {
  const files = new Set([...errors].flatMap(filesThatThrew));
  // An error with no stack, such as a thrown string, may come from any module that a failed one required.
  if ([...errors].some((error) => stackFiles(error).length === 0)) {
    const innermost = ran.findLast((instance) => instance.state === 'failed');
    for (const { file } of innermost?.children() ?? []) files.add(file);
  }
  for (const { file } of ran) files.delete(file);
  const unchanged = [...files].flatMap((file) => currentInstance(file) ?? []);
  return unchanged.filter((instance) => instance.serial < firstSerial && canEvict(instance) && !instance.usesLifecycle);
}

/** Takes `suspects` and their dependents out of the cache, and adds them to `aside`. Returns false if it cannot. */
function setAside(suspects: readonly Instance[], failed: Attempt, aside: Set<Instance>): boolean {
  const threw = failed.ran.filter((instance) => instance.state === 'failed');
  const plan = planEviction([...suspects, ...threw], canEvict);
  // A pinned dependent would keep the old instance while every other module got the new one.
  if ([...plan.blocked].some((instance) => instance.pinned)) return false;
  for (const instance of plan.evict) {
    uncache(instance.file, instance.module);
    if (instance.isEsm) fileRecord(instance.file).esmInstance = undefined;
    instance.setAside = true;
    aside.add(instance);
  }
  return true;
}

/** Undoes the retries: restores the modules that were set aside, and evicts the instances that replaced them. */
function putBack(aside: ReadonlySet<Instance>, first: AttemptResult, ranInRetries: readonly Instance[]): void {
  const unwanted = new Set(ranInRetries);
  for (const instance of aside) {
    instance.setAside = false;
    if (instance.state !== 'live' || unwanted.has(instance)) continue;
    if (!instance.isEsm) recache(instance.file, instance.module);
    fileRecord(instance.file)[instance.isEsm ? 'esmInstance' : 'last'] = instance;
  }
  // Keep the failed run of the root. A parent that catches the error must depend on everything that this run read.
  const root = ranInRetries.findLast((instance) => instance.file === first.ran[0]?.file && !instance.isEsm);
  if (!first.ok && root) unwanted.delete(root);
  evict(unwanted);
  for (const [key, edge] of root?.inUse ? root.edges : []) {
    const child = edge.child.inUse ? edge.child : currentInstance(edge.child.file);
    if (child) root?.link(key, { ...edge, child });
  }
}
