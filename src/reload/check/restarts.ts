import type { Instance } from '../../graph/instance';
import { type Plan, childrenOf } from '../../graph/plan';
import { reachable } from '../../graph/walk';
import type { RestartCause } from '../events';
import { isMain, pinReason } from '../instances';

/** Finds the changes in `plan` that reach a module which cannot be loaded again, and so need a restart. */
export function findRestarts(plan: Plan, stale: readonly Instance[]): RestartCause[] {
  const causes: RestartCause[] = [];
  const add = (source: Instance, blocker: string, kind: RestartCause['kind']): void => {
    for (const file of source.changedFiles ?? []) causes.push({ file, blocker, kind });
  };
  for (const blocker of plan.blocked) {
    const kind = pinReason(blocker);
    if (!kind) continue;
    if (stale.includes(blocker)) add(blocker, blocker.file, kind);
    // The main script keeps what it got from a plain `require`. That only breaks our promise if a handle depends on it.
    if (isMain(blocker) && !blocker.behindHandle) continue;
    for (const source of reachable([blocker], childrenOf, (child) => plan.evict.has(child))) {
      if (source !== blocker) add(source, blocker.file, kind);
    }
  }
  for (const instance of plan.evict) if (instance.loadedByPackage) add(instance, instance.loadedByPackage, 'package');
  return causes;
}
