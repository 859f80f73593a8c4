/** When a kept module objects to a dependent running twice, it is reloaded too, and put back if that does not help. */
import type { Instance } from '../graph/instance';
import { planEviction } from '../graph/plan';
import { recache, uncache } from '../loader/cache';
import { thrownIn } from '../loader/caller';
import { currentAt } from './adopt';
import type { Try } from './attempt';
import type { ReloadEvent } from './events';
import { evict } from './evict';
import { usesLifecycle } from './lifecycle';
import { type Slot, canEvict, slotFor } from './registry';
import { hasHooks } from './unload';

export class Widening {
  /** Set once a wider try has worked. */
  result: ReloadEvent['widened'];
  /** Out of the cache but otherwise untouched, so that they can go back. */
  private readonly aside = new Set<Instance>();

  /** Returns the try that counts. Each further try must blame a module that no earlier one did. */
  settle(first: Try, again: () => Try): Try {
    const since = first.ran[0]?.serial ?? 0;
    const blamed: string[] = [];
    const later: Instance[] = [];
    let last = first;
    for (let kept = blame(last, since); kept.length > 0; kept = blame(last, since)) {
      // Those blamed earlier have now seen the failed try, and would object to the next.
      if (!this.setAside([...kept, ...blamed.flatMap((file) => currentAt(file) ?? [])], last)) break;
      blamed.push(...kept.map((instance) => instance.file));
      last = again();
      for (const instance of last.ran) later.push(instance);
    }
    if (last === first) return first;

    const objection = [...first.errors].find((error) => thrownIn(error).some((file) => blamed.includes(file)));
    if (last.ok && (!first.ok || last.errors.size < first.errors.size)) {
      evict(this.aside);
      this.result = { files: blamed, error: objection };
      return last;
    }
    this.putBack(first, later);
    if (first.ok || last.ok) return first;
    // If the objection is gone and another error stands, that one is the fault in the edit.
    const objectors = thrownIn(objection).filter((file) => blamed.includes(file));
    return thrownIn(last.error).some((file) => objectors.includes(file)) ? first : last;
  }

  /** Hooks must run before a replacement does, and cannot be undone, so a module that has them goes for good. */
  makeWay(slot: Slot): void {
    if (this.aside.size === 0) return;
    evict(new Set(slot.instances.filter((instance) => this.aside.has(instance) && hasHooks(instance))));
  }

  private setAside(kept: readonly Instance[], failed: Try): boolean {
    const threw = failed.ran.filter((instance) => instance.state === 'failed');
    const plan = planEviction([...kept, ...threw], canEvict);
    // A pinned module would be left with a different instance from everyone else.
    if ([...plan.blocked].some((instance) => instance.fixed)) return false;
    for (const instance of plan.evict) {
      uncache(instance.file, instance.module);
      if (instance.isCopy) slotFor(instance.file).imported = undefined;
      this.aside.add(instance);
    }
    return true;
  }

  private putBack(first: Try, later: readonly Instance[]): void {
    const undone = new Set(later);
    for (const instance of this.aside) {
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
}

function blame({ errors, ran }: Try, since: number): Instance[] {
  const files = new Set([...errors].flatMap(thrownIn));
  for (const { file } of ran) files.delete(file);
  const kept = [...files].flatMap((file) => currentAt(file) ?? []);
  return kept.filter((instance) => instance.serial < since && canEvict(instance) && !usesLifecycle(instance));
}
