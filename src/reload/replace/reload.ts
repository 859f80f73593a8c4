/** A reload from start to finish: the outermost run of an evicted file, including everything that it requires. */
import { now } from '../../common/clock';
import { fileStamp } from '../../files/stamp';
import { cached, reparentChildren } from '../../loader/cache';
import { emit } from '../events';
import { contentOf } from '../instances';
import { type Attempt, type FileRecord, type PendingReload, engine, fileRecord } from '../state';
import { prune } from './evict';
import { type AttemptResult, type RetryResult, loadWithRetries } from './retry';

/** One more than V8's default, so that we can tell if a module sets the limit back to that. */
const MIN_FRAMES = 11;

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
  emit('reloaded', { event, skipped: findSkipped(reload) });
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
