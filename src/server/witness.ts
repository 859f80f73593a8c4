import { Instance } from '../graph/instance';
import { slotFor } from '../reload/registry';

const allInstances = (): Instance[] => [...slotFor.all.values()].flatMap((slot) => slot.instances);

/**
 * What a run saw of the disk. The engine evicts much of a run that fails, so that the next access tries again; a server
 * must instead try again only when something has changed.
 */
export class Witness {
  private readonly earlier = new WeakSet(allInstances());
  private readonly holder = new Instance('');

  /** Call when the run has failed. */
  recall(): void {
    const involved = allInstances().filter((instance) => instance.inUse || !this.earlier.has(instance));
    for (const { beliefs } of involved.sort((a, b) => b.serial - a.serial)) {
      for (const [fact, seen] of beliefs) this.holder.believe(fact, seen);
    }
  }

  /** The files that have changed since, as of this pass. */
  changed(): string[] {
    return [...this.holder.beliefs].flatMap(([fact, seen]) => (fact.look() === seen ? [] : [fact.changedFile(seen)]));
  }

  dismiss(): void {
    this.holder.detach();
  }
}
