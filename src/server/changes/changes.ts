/** Finds the changes to a running app's files, and remembers them until the entry has run again. */
import { displayPath, formatFileList } from '../../common/messages';
import { takeOutdatedJsonModules, treatAllWritesAsOwn } from '../../effects/writes';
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
import { readChildReports } from './children';
import { checkInstalls } from './installs';
import { checkLateReads } from './reads/late-reads';
import { changedPackageReads } from './reads/package-reads';
import { changedRestartFiles, restartForAnySource } from './restart-files';
import { checkTypes } from './ts-node';

const OBSTACLE_TEXT: Record<RerunObstacle, string> = {
  untracked: 'is a package or ignored',
  'esm-checks-main': 'is an ES module that asks whether it is main',
  'esm-unsupported': 'is an ES module that this Node cannot run again',
};

/** Holds changes back until one of them is to a file that the user watches. */
export interface ChangeFilter {
  allowsCheck(): boolean;
  /** `changed` has the files whose new content a reload will bring in. */
  onChecked(changed: readonly string[], isReloading: boolean): void;
}

export class Changes {
  filter: ChangeFilter | undefined;
  /** Counts the checks that found changed code, even if the entry did not have to run again for it. */
  count = 0;
  private readonly schedule = new CheckSchedule();
  /** The changed files that the next run of the entry will pick up. */
  private readonly files = new Set<string>();

  private readonly entry: MainScript;
  private readonly restart: (reason: string) => void;
  private tookOver = false;
  /** Set if this app cannot be reloaded in place, so that every change needs a restart. */
  private restartReason: string | undefined;
  /** True from `beginRun` until that run of the entry has listened or failed. */
  private isRunning = false;
  private readonly evicted: Instance[] = [];
  /** Functions from `carryEdges`, to call after the next run that succeeds. */
  private readonly edgesToCarry: (() => void)[] = [];
  /**
   * Set while the app is broken: everything that the failed run read. It is only tried again when one of those changes.
   */
  private failedRun: InputSnapshot | undefined;

  constructor(entry: MainScript, restart: (reason: string) => void) {
    this.entry = entry;
    this.restart = restart;
  }

  /** Call once the entry has had its first run. Until then the process is only tracked. */
  takeOver(): void {
    if (this.tookOver) return;
    this.tookOver = true;
    treatAllWritesAsOwn();
    const obstacle = this.entry.takeOver();
    if (obstacle) this.alwaysRestart(`${displayPath(this.entry.file)} ${OBSTACLE_TEXT[obstacle]}`);
  }

  alwaysRestart(why: string): void {
    this.takeOver();
    if (this.restartReason === undefined) restartForAnySource();
    this.restartReason ??= why;
  }

  /** Evicts what is stale, and returns whether the entry must run again. */
  check(): boolean {
    this.takeOver();
    if (this.schedule.isDue() && (this.failedRun || (this.filter?.allowsCheck() ?? true))) this.findChanges();
    return !this.restartReason && !this.failedRun && this.entry.isStale;
  }

  takeFiles(): string[] {
    const files = [...this.files];
    this.files.clear();
    return files;
  }

  /** Makes `instances` run again with the entry. */
  evict(instances: readonly Instance[]): void {
    evictModules(instances);
    this.markEntryStale();
  }

  evictAll(): void {
    this.markEntryStale();
    evictAll();
  }

  /** Call before a run, with any further modules to evict. Call the result afterwards, with whether the run failed. */
  beginRun(others: readonly Instance[]): (failed: boolean) => void {
    const evicted = evictModules([...takeOutdatedJsonModules(), ...others]);
    this.edgesToCarry.push(carryEdges([...this.evicted.splice(0), ...evicted]));
    const takeSnapshot = snapshotInputs();
    this.isRunning = true;
    return (failed) => {
      this.isRunning = false;
      if (failed) this.failedRun = takeSnapshot();
      else for (const carry of this.edgesToCarry.splice(0)) carry();
    };
  }

  private findChanges(): void {
    readChildReports();
    const changed = [...(this.failedRun ? this.checkForFix(this.failedRun) : this.evictStale())];
    const indirect = [checkLateReads(), checkTypes()].flat();
    for (const { files, holders } of indirect) {
      if (!holders) continue;
      changed.push(...files);
      this.evict(holders);
    }
    if (changed.length > 0) this.count++;
    if (this.entry.isStale) for (const file of changed) this.files.add(file);
    this.filter?.onChecked(changed, this.isRunning || (this.entry.isStale && !this.failedRun));

    const install = checkInstalls();
    if (install.inProgress) return;
    // A run of the entry may still make a package read its file again.
    const mayBeReadAgain = this.isRunning || (this.entry.isStale && !this.restartReason);
    const cached = [
      ...indirect.flatMap(({ files, holders }) => (holders ? [] : files)),
      ...(mayBeReadAgain ? [] : changedPackageReads()),
    ];
    const files = new Set([
      ...changedRestartFiles(),
      ...install.changed,
      ...cached,
      ...(this.restartReason ? changed : []),
    ]);
    if (files.size === 0) return;
    const why = this.restartReason ?? (cached.length > 0 ? 'the old content may still be in use' : undefined);
    this.restart(`${formatFileList([...files])} changed${why ? `, and ${why}` : ''}`);
  }

  private evictStale(): string[] {
    const { changed, evicted } = checkAll();
    if (this.entry.isStale) for (const instance of evicted) this.evicted.push(instance);
    return changed;
  }

  private checkForFix(failedRun: InputSnapshot): string[] {
    beginCheck();
    const changed = failedRun.filesFor(failedRun.changedInputs());
    if (changed.length === 0) return changed;
    this.evictStale();
    this.markEntryStale();
    return changed;
  }

  /**
   * Makes the entry run again. It may still be in the cache, if the error came from a callback and not from its own
   * code.
   */
  private markEntryStale(): void {
    this.failedRun?.clearInputs();
    this.failedRun = undefined;
    this.entry.evict();
  }
}
