/** When a kept module objects to a dependent running twice, it is reloaded too, and put back if that does not help. */
import type { Instance } from '../graph/instance';
import { childrenOf, planEviction } from '../graph/plan';
import { reach } from '../graph/walk';
import { recache, uncache } from '../loader/cache';
import { thrownIn } from '../loader/caller';
import { currentAt } from './adopt';
import type { Try } from './attempt';
import type { ReloadEvent } from './events';
import { type Legacy, evict } from './evict';
import { usesLifecycle } from './lifecycle';
import { canEvict, slotFor } from './registry';

export type Widened = Try & Pick<ReloadEvent, 'widened'>;

/**
 * Returns the try that counts. Each further try must blame a module that no earlier one did. What it reloads is only
 * set aside meanwhile: out of the cache, but not unloaded, since that could not be undone.
 */
export function widen(first: Try, again: () => Try, legacy: Legacy): Widened {
  const since = first.ran[0]?.serial ?? 0;
  let kept = blame(first, since);
  if (kept.length === 0) return first;
  // While a typo stands, each access comes here, and must not run the kept modules again.
  const { inVain } = legacy;
  const suspects = kept;
  if (
    !first.ok &&
    inVain?.blamed.includes(kept[0] as Instance) &&
    inVain.beliefs.every(([fact, seen]) => fact.look() === seen)
  ) {
    return { ...first, error: inVain.error };
  }

  const aside = new Set<Instance>();
  const blamed: string[] = [];
  const later: Instance[] = [];
  let last = first;
  // Those blamed earlier have now seen a failed try, and would object to the next.
  while (kept.length > 0 && setAside([...kept, ...blamed.flatMap((file) => currentAt(file) ?? [])], last, aside)) {
    blamed.push(...kept.map((instance) => instance.file));
    last = again();
    for (const instance of last.ran) later.push(instance);
    kept = blame(last, since);
  }
  if (last === first) return first;

  const objection = [...first.errors].find((error) => thrownIn(error).some((file) => blamed.includes(file)));
  if (last.ok && (!first.ok || last.errors.size < first.errors.size)) {
    evict(aside);
    return { ...last, widened: { files: blamed, error: objection } };
  }
  const beliefs = [...reach([...first.ran, ...later], childrenOf)].flatMap((instance) => [...instance.beliefs]);
  putBack(aside, first, later);
  if (first.ok || last.ok) return first;
  // If the objection is gone and another error stands, that one is the fault in the edit.
  const objectors = thrownIn(objection).filter((file) => blamed.includes(file));
  const verdict = thrownIn(last.error).some((file) => objectors.includes(file)) ? first : last;
  legacy.inVain = { blamed: suspects, beliefs, error: verdict.error };
  return verdict;
}

function blame({ errors, ran }: Try, since: number): Instance[] {
  const files = new Set([...errors].flatMap(thrownIn));
  for (const { file } of ran) files.delete(file);
  const kept = [...files].flatMap((file) => currentAt(file) ?? []);
  return kept.filter((instance) => instance.serial < since && canEvict(instance) && !usesLifecycle(instance));
}

function setAside(kept: readonly Instance[], failed: Try, aside: Set<Instance>): boolean {
  const threw = failed.ran.filter((instance) => instance.state === 'failed');
  const plan = planEviction([...kept, ...threw], canEvict);
  // A pinned module would be left with a different instance from everyone else.
  if ([...plan.blocked].some((instance) => instance.fixed)) return false;
  for (const instance of plan.evict) {
    uncache(instance.file, instance.module);
    if (instance.isCopy) slotFor(instance.file).imported = undefined;
    instance.aside = true;
    aside.add(instance);
  }
  return true;
}

function putBack(aside: ReadonlySet<Instance>, first: Try, later: readonly Instance[]): void {
  const undone = new Set(later);
  for (const instance of aside) {
    instance.aside = false;
    if (instance.state !== 'live' || undone.has(instance)) continue;
    const slot = slotFor(instance.file);
    if (instance.isCopy) {
      slot.imported = instance;
    } else {
      recache(instance.file, instance.module);
      slot.last = instance;
    }
  }
  // A parent that catches the error must depend on what the failed run read, so that run stays.
  const root = later.findLast((instance) => instance.file === first.ran[0]?.file && !instance.isCopy);
  if (!first.ok && root) undone.delete(root);
  evict(undone);
  for (const [key, edge] of root?.inUse ? root.edges : []) {
    const child = edge.child.inUse ? edge.child : currentAt(edge.child.file);
    if (child) root?.link(key, { ...edge, child });
  }
}
