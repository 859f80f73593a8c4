/** A reload from start to finish: the outermost run of an evicted file, including everything that it requires. */
import { displayPath, trace } from '../common/messages';
import { now } from '../common/time';
import { fileStamp } from '../files/stamp';
import { type Instance, childrenOf, dependentsOf, inUse } from '../graph/instance';
import { planOrphans } from '../graph/plan';
import { reachable } from '../graph/walk';
import { cached, reparentChildren } from '../loader/cache';
import { discard } from './discard';
import { type ReloadEvent, reportReload } from './events';
import { evict } from './evict';
import { canEvict, contentOf } from './instances';
import { type Outcome, loadWithRetries } from './retry';
import { type FileRecord, type PendingReload, engine, fileRecord } from './state';
import { needsUnload, runUnloads } from './unload';

/**
 * Calls `load`, which must run the file. If that is a reload, `load` may be retried, and afterwards unused modules are
 * unloaded and the event is emitted. Pass `startedAt` if part of the reload has been awaited already.
 */
export function runReload(record: FileRecord, load: () => unknown, startedAt: number = now()): unknown {
  // A first load, or a run that is part of another file's reload
  if (!record.nextRunIsReload || engine.reload) {
    record.pendingReload = undefined;
    return load();
  }

  const reload = record.beginReload();
  // What an earlier, failed try did load will not run again, so it still counts as part of this reload.
  reload.ran = reload.ran.filter((instance) => instance.state === 'live');
  let outcome: Outcome;
  try {
    engine.reload = reload;
    outcome = loadWithRetries(reload, load);
  } finally {
    engine.reload = undefined;
  }
  if (!outcome.ok) throw outcome.error;

  record.pendingReload = undefined;
  const ran = reload.ran.filter(inUse);
  for (const [file, old] of reload.oldModules) reparentChildren(old, cached(file));
  for (const stillRequired of ran.flatMap(childrenOf)) reload.oldDependencies.delete(stillRequired);
  unloadUnused([...reload.oldDependencies]);
  const event: ReloadEvent = {
    file: record.file,
    changed: [...reload.changedFiles].sort(),
    loaded: [...new Set([record.file, ...ran.map((instance) => instance.file)])],
    ms: now() - startedAt,
  };
  if (outcome.widened) event.widened = outcome.widened;
  reportReload(event, findSkipped(reload));
  return outcome.exports;
}

/** Unloads those of `dropped` that nothing uses any more. A module with nothing to unload stays, with its state. */
function unloadUnused(dropped: readonly Instance[]): void {
  const orphans = planOrphans(dropped, (instance) => instance.usedExternally || !canEvict(instance));
  const unused = reachable([...orphans].filter(needsUnload), dependentsOf, (instance) => orphans.has(instance));
  for (const { file } of unused) trace?.(`evict ${displayPath(file)}: nothing requires it any more`);
  evict(unused);
  discard(unused);
  runUnloads();
}

/**
 * The stale files that unchanged code required last time, but not this time. Some object probably still holds their old
 * exports, as after `config.words ??= require('./en.json')`.
 */
function findSkipped({ expectedRequires }: PendingReload): string[] {
  const skipped = expectedRequires.filter(({ parent, content, key, child }) => {
    const current = fileRecord(parent).last;
    const ranSameCode = current?.state === 'live' && contentOf(current) === content;
    return ranSameCode && !current.edges.has(key) && !cached(child) && fileStamp(child).read() !== undefined;
  });
  return [...new Set(skipped.map(({ child }) => child))];
}
