/**
 * Decides which changes start a cycle of watch mode. A change between runs is a save. One during a run may also be the
 * output of a process that a spec started, and a run must not start itself for ever. So that goes by the kind of file:
 *
 * - A module that git does not ignore is taken for a save, and stops the run at once.
 * - Other code, configuration and the files that specs read start another cycle after the run, a few times at most.
 * - Anything else is taken for output, and starts no cycle.
 *
 * A wrong guess here gives no wrong result: the record has the change either way, and the summary counts its specs.
 */
import { sep } from 'node:path';
import { formatFileList, log } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { Watcher } from '../../files/watcher';
import { type Run, describeChanges, isOutput } from '../run';
import { notIgnored } from '../select/git';
import { installFiles, isDataFile, isToolFolder } from '../select/project-files';
import type { SpecRecord } from '../select/record';
import type { SpecGraph } from '../select/spec-graph';

/** How many cycles in a row may be started by files of the second kind. */
const MAX_FOLLOW_UPS = 2;

/** The same for modules, if the specs start processes. A user may well save several times during a long suite. */
const MAX_MODULE_FOLLOW_UPS = 10;

export class Saves {
  /** mocha's `--watch-ignore`. */
  watchIgnore: string[] = [];
  private readonly record: SpecRecord;
  private readonly watcher: Watcher;
  private followUps = 0;
  private moduleFollowUps = 0;
  /**
   * The modules that have stopped a run, until a run ends with them changed. They cannot stop another, or a module that
   * a spec deletes and builds again would stop every run.
   */
  private readonly stoppedBy = new Set<string>();
  /** What the last run was taken to have written. It may go on changing, as the file of `| tee out.log` does. */
  private likelyOutput: readonly string[] = [];

  /** `onEvents` gets paths that may have changed. */
  constructor(record: SpecRecord, onEvents: (paths: string[]) => void) {
    this.record = record;
    this.watcher = new Watcher((paths) => onEvents(paths.filter((path) => !matchesGlobs(this.watchIgnore, path))));
    for (const dir of record.snapshot.folders) this.watcher.addTree(dir, (path) => isToolFolder(path));
    for (const file of installFiles()) this.watcher.add(file);
  }

  /** Whether an event for `path` is about a real change, other than more of the last run's output. */
  isSave(path: string): boolean {
    const { snapshot } = this.record;
    if (this.likelyOutput.includes(path)) return false;
    const listing = path + sep;
    return snapshot.hasChanged(path) || (snapshot.entries.has(listing) && snapshot.hasChanged(listing));
  }

  /** For events during `run`. Returns whether it should stop. */
  stopsRun(paths: readonly string[], run: Run): boolean {
    const { entries } = this.record.snapshot;
    const saved = paths.filter((path) => entries.get(path)?.isUsed && !isOutput(path, run) && this.isSave(path));
    // They count even if they are as before by the end of the run, which may have used the other text.
    this.record.addChanges(saved);
    const causes = ownModules(saved, run.graph).filter((file) => !this.stoppedBy.has(file));
    if (causes.length === 0) return false;
    for (const file of causes) this.stoppedBy.add(file);
    log(`${formatFileList(causes)} changed, so the run stops after its current test`);
    return true;
  }

  /** Takes the files that changed during a run that has ended. Returns whether they should start another cycle. */
  startsFollowUp(changed: readonly string[], graph: SpecGraph): boolean {
    this.likelyOutput = [];
    const { entries } = this.record.snapshot;
    const watched = changed.filter((file) => isTracked(file) && !matchesGlobs(this.watchIgnore, file));
    const modules = ownModules(watched, graph);
    const mayBeGenerated = graph.observed.spawners.size > 0 && this.moduleFollowUps >= MAX_MODULE_FOLLOW_UPS;
    if (modules.length > 0 && !mayBeGenerated) {
      for (const file of modules) this.stoppedBy.delete(file);
      this.moduleFollowUps++;
      return true;
    }
    const isRead = (path: string): boolean => entries.get(path)?.isUsed === true && !path.endsWith(sep);
    if (watched.some((path) => !isDataFile(path) || isRead(path)) && this.followUps < MAX_FOLLOW_UPS) {
      this.followUps++;
      return true;
    }
    this.likelyOutput = changed.filter((file) => !modules.includes(file));
    if (changed.length > 0) log(describeChanges(changed));
    return false;
  }

  /** From now on, also watches what the specs use outside the project's folders, and the folders that they list. */
  beginWaiting(): void {
    const { entries, folders } = this.record.snapshot;
    this.followUps = this.moduleFollowUps = 0;
    this.stoppedBy.clear();
    for (const [path, { isUsed }] of entries) {
      if (!isUsed || !isTracked(path)) continue;
      const isInTree = folders.some((dir) => path.startsWith(dir + sep));
      if (path.endsWith(sep) && kindOnDisk(path)) this.watcher.add(path.slice(0, -1));
      else if (!isInTree && kindOnDisk(path) === 'file') this.watcher.add(path);
    }
  }
}

/** A module that git ignores is a build's output. */
function ownModules(paths: readonly string[], graph: SpecGraph): string[] {
  return notIgnored(paths.filter((path) => graph.isModule(path)));
}
