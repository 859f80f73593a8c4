import type { Instance } from '../graph/instance';
import { type Plan, childrenOf } from '../graph/plan';
import { reach } from '../graph/walk';
import { shown } from '../report';
import { fixedReason, isMain } from './registry';

/** The changed files that reach something which cannot be evicted, each with the words for it. */
export function findRestarts(plan: Plan, stale: readonly Instance[]): [file: string, cause: string][] {
  const restarts: [string, string][] = [];
  const add = (source: Instance, holder: string, why: string): void => {
    for (const file of source.changed ?? []) {
      const what = file === holder ? 'it' : `${shown(file)} beneath it`;
      restarts.push([file, `${shown(holder)} ${why}, but ${what} changed`]);
    }
  };
  for (const holder of plan.blocked) {
    const why = fixedReason(holder);
    if (why === undefined) continue;
    if (stale.includes(holder)) add(holder, holder.file, why);
    // What the main script took by plain `require` stays as it was, which matters only if a handle leads to it.
    if (isMain(holder) && !holder.reached) continue;
    for (const source of reach([holder], childrenOf, (child) => plan.evict.has(child))) {
      if (source !== holder) add(source, holder.file, why);
    }
  }
  for (const instance of plan.evict) {
    if (instance.heldBy) add(instance, instance.heldBy, 'is part of a package, which loads only once');
  }
  return restarts;
}
