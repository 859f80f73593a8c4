/** Finds what has changed under a running app, and keeps account of it until the entry has run again. */
import { outdatedData, takeAllWritesAsOwn } from '../effects/writes';
import { beginPass } from '../files/source';
import type { Instance } from '../graph/instance';
import { evictChanged, evictStale } from '../reload/check';
import { activate } from '../reload/live';
import { evictAll } from '../reload/operations';
import { isDue } from '../reload/pace';
import { instancesInUse } from '../reload/registry';
import { adoptUnseen } from '../reload/unseen';
import { listed } from '../report';
import type { Entry } from './entry';
import { restOnAllSources, shifted } from './foundation';
import { carryEdges } from './ties';
import { Witness } from './witness';

export class Changes {
  lookedAt = NaN;
  /** The files whose change the next run answers. */
  readonly files = new Set<string>();

  private readonly entry: Entry;
  private readonly restart: (reason: string) => void;
  private adopted = false;
  /** Why every change takes a restart. */
  private obstacle: string | undefined;
  private readonly evicted: Instance[] = [];
  /** They wait for a run that works. */
  private readonly relinks: (() => void)[] = [];
  /** Set while the last run stands as failed. */
  private witness: Witness | undefined;

  constructor(entry: Entry, restart: (reason: string) => void) {
    this.entry = entry;
    this.restart = restart;
  }

  /** Call once the entry has had its first run. Until then the process is only tracked. */
  adopt(): void {
    if (this.adopted) return;
    this.adopted = true;
    activate();
    takeAllWritesAsOwn();
    const obstacle = this.entry.adopt();
    if (obstacle) this.giveUpReloading(obstacle);
  }

  /** From now on every change takes a restart. */
  giveUpReloading(why: string): void {
    this.adopt();
    if (this.obstacle === undefined) restOnAllSources();
    this.obstacle ??= why;
  }

  /** Evicts what is stale, and returns whether the entry must run again. */
  check(): boolean {
    this.adopt();
    if (isDue(this)) {
      beginPass();
      const changed = this.witness ? this.findMend(this.witness) : this.evictStale();
      const moved = this.obstacle ? [...new Set([...shifted(), ...changed])] : shifted();
      if (moved.length > 0) this.restart(`${listed(moved)} changed${this.obstacle ? `, and ${this.obstacle}` : ''}`);
      if (this.entry.isStale) for (const file of changed) this.files.add(file);
    }
    return !this.obstacle && !this.witness && this.entry.isStale;
  }

  /** Makes `instances` run again with the entry. */
  evict(instances: readonly Instance[]): void {
    evictChanged(instances.filter((instance) => instance.inUse));
    this.rearm();
  }

  evictAll(): void {
    this.rearm();
    evictAll();
  }

  /** Call before a run, with any more instances that must go. Call the result with whether the run failed. */
  beginRun(others: readonly Instance[]): (failed: boolean) => void {
    const { evicted } = evictChanged([...outdatedData(), ...others]);
    this.relinks.push(carryEdges([...this.evicted.splice(0), ...evicted]));
    const witness = new Witness();
    return (failed) => {
      if (failed) (this.witness = witness).recall();
      else for (const relink of this.relinks.splice(0)) relink();
    };
  }

  private evictStale(): string[] {
    adoptUnseen();
    const { changed, evicted } = evictStale(instancesInUse());
    if (this.entry.isStale) for (const instance of evicted) this.evicted.push(instance);
    return changed;
  }

  private findMend(witness: Witness): string[] {
    const changed = witness.changed();
    if (changed.length === 0) return changed;
    this.evictStale();
    this.rearm();
    return changed;
  }

  /** Makes the entry due to run again, even if what failed was not its own code. */
  private rearm(): void {
    this.witness?.dismiss();
    this.witness = undefined;
    evictChanged(this.entry.slot.instances);
  }
}
