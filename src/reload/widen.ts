/** When a kept module objects to a dependent running twice, it is reloaded too, and put back if that does not help. */
import { isAbsolute } from 'node:path';
import type { Instance } from '../graph/instance';
import { planEviction } from '../graph/plan';
import { recache, uncache } from '../loader/cache';
import { scriptFile } from '../loader/caller';
import { instanceAt } from './adopt';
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
      if (!this.setAside([...kept, ...blamed.flatMap((file) => instanceAt(file) ?? [])], last)) break;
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
      this.aside.add(instance);
    }
    return true;
  }

  private putBack(first: Try, later: readonly Instance[]): void {
    const undone = new Set(later);
    for (const instance of this.aside) {
      if (instance.state !== 'live' || undone.has(instance)) continue;
      recache(instance.file, instance.module);
      slotFor(instance.file).last = instance;
    }
    // A parent that catches the error must depend on what the failed run read, so that run stays.
    const root = later.findLast((instance) => instance.file === first.ran[0]?.file);
    if (!first.ok && root) undone.delete(root);
    evict(undone);
    for (const [key, edge] of root?.inUse ? root.edges : []) {
      const child = edge.child.inUse ? edge.child : instanceAt(edge.child.file);
      if (child) root?.link(key, { ...edge, child });
    }
  }
}

function blame({ errors }: Try, since: number): Instance[] {
  const kept = [...new Set([...errors].flatMap(thrownIn))].flatMap((file) => instanceAt(file) ?? []);
  return kept.filter((instance) => instance.serial < since && canEvict(instance) && !usesLifecycle(instance));
}

/** The files between the throw and the top-level code that was running. Those further out only asked for the load. */
function thrownIn(error: unknown): string[] {
  const stack = (error as { stack?: unknown } | null | undefined)?.stack;
  const files: string[] = [];
  for (const line of typeof stack === 'string' ? stack.split('\n') : []) {
    const frame = /^\s+at (?:async )?(.+):\d+:\d+(\)?)$/.exec(line);
    if (!frame) continue;
    const [, text = '', bracket] = frame;
    const name = bracket ? text.slice(text.indexOf(' (') + 2) : text;
    if (name.startsWith('node:internal/modules/')) break;
    if (isAbsolute(name) || name.startsWith('file:')) files.push(scriptFile(name));
  }
  return files;
}
