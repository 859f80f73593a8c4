/** Finds what has changed under a running app, and keeps account of it until the entry has run again. */
import { displayPath, formatFileList } from '../../common/messages';
import { outdatedData, takeAllWritesAsOwn } from '../../effects/writes';
import { beginCheck } from '../../files/change-source';
import type { InputSnapshot } from '../../files/input-snapshot';
import {
  CheckSchedule,
  type Instance,
  type MainScript,
  type RerunObstacle,
  carryEdges,
  checkAll,
  evictAll,
  evictModules,
  snapshotInputs,
} from '../../reload';
import { restOnAllSources, shifted } from './restart-files';

const OBSTACLE_TEXT: Record<RerunObstacle, string> = {
  untracked: 'is a package or ignored',
  'esm-checks-main': 'is an ES module that asks whether it is main',
  'esm-unsupported': 'is an ES module that this Node cannot run again',
};

export class Changes {
  private readonly schedule = new CheckSchedule();
  /** The files whose change the next run answers. */
  readonly files = new Set<string>();

  private readonly entry: MainScript;
  private readonly restart: (reason: string) => void;
  private adopted = false;
  /** Why every change takes a restart. */
  private obstacle: string | undefined;
  private readonly evicted: Instance[] = [];
  /** They wait for a run that works. */
  private readonly relinks: (() => void)[] = [];
  /** Set while the last run stands as failed. */
  private witness: InputSnapshot | undefined;

  constructor(entry: MainScript, restart: (reason: string) => void) {
    this.entry = entry;
    this.restart = restart;
  }

  /** Call once the entry has had its first run. Until then the process is only tracked. */
  adopt(): void {
    if (this.adopted) return;
    this.adopted = true;
    takeAllWritesAsOwn();
    const obstacle = this.entry.takeOver();
    if (obstacle) this.giveUpReloading(`${displayPath(this.entry.file)} ${OBSTACLE_TEXT[obstacle]}`);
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
    if (this.schedule.isDue()) {
      const changed = this.witness ? this.findMend(this.witness) : this.evictStale();
      const moved = this.obstacle ? [...new Set([...shifted(), ...changed])] : shifted();
      if (moved.length > 0)
        this.restart(`${formatFileList(moved)} changed${this.obstacle ? `, and ${this.obstacle}` : ''}`);
      if (this.entry.isStale) for (const file of changed) this.files.add(file);
    }
    return !this.obstacle && !this.witness && this.entry.isStale;
  }

  /** Makes `instances` run again with the entry. */
  evict(instances: readonly Instance[]): void {
    evictModules(instances);
    this.rearm();
  }

  evictAll(): void {
    this.rearm();
    evictAll();
  }

  /** Call before a run, with any more instances that must go. Call the result with whether the run failed. */
  beginRun(others: readonly Instance[]): (failed: boolean) => void {
    const evicted = evictModules([...outdatedData(), ...others]);
    this.relinks.push(carryEdges([...this.evicted.splice(0), ...evicted]));
    const takeSnapshot = snapshotInputs();
    return (failed) => {
      if (failed) this.witness = takeSnapshot();
      else for (const relink of this.relinks.splice(0)) relink();
    };
  }

  private evictStale(): string[] {
    const { changed, evicted } = checkAll();
    if (this.entry.isStale) for (const instance of evicted) this.evicted.push(instance);
    return changed;
  }

  private findMend(witness: InputSnapshot): string[] {
    beginCheck();
    const changed = witness.filesFor(witness.changedInputs());
    if (changed.length === 0) return changed;
    this.evictStale();
    this.rearm();
    return changed;
  }

  /** Makes the entry due to run again, even if what failed was not its own code. */
  private rearm(): void {
    this.witness?.clearInputs();
    this.witness = undefined;
    this.entry.evict();
  }
}
