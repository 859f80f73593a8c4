/** Notices the user's saves, and tells them from the files that a run writes through a process of its own. */
import { sep } from 'node:path';
import { formatFileList, log } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { Watcher } from '../../files/watcher';
import { SOURCE } from '../../scan/targets';
import { isConfiguration } from '../select/file-kinds';
import { installFiles, isToolFolder } from '../select/project-files';
import type { Snapshot } from '../select/snapshot';
import type { SpecGraph } from '../select/spec-graph';
import { startsProcesses } from '../select/unknown-dependencies';

/** A file that has changed during the runs of this many cycles in a row may be their output. */
const MAX_STREAK = 2;

export class Saves {
  /** mocha's `--watch-ignore`. */
  watchIgnore: string[] = [];
  private readonly snapshot: Snapshot;
  private readonly watcher: Watcher;
  /** For each file, the number of cycles in a row, up to the last, during whose runs it changed. */
  private streaks = new Map<string, number>();

  /** `onEvents` gets paths that may have changed. */
  constructor(snapshot: Snapshot, onEvents: (paths: string[]) => void) {
    this.snapshot = snapshot;
    this.watcher = new Watcher((paths) => onEvents(paths.filter((path) => !matchesGlobs(this.watchIgnore, path))));
    for (const dir of snapshot.folders) this.watcher.addTree(dir, (path) => isToolFolder(path));
    for (const file of installFiles()) this.watcher.add(file);
  }

  /** Also watches what the specs use outside the project's folders, and the folders that they list. */
  watchUsed(): void {
    for (const path of this.snapshot.paths()) {
      if (!this.snapshot.isUsed(path) || !isTracked(path)) continue;
      const isInTree = this.snapshot.folders.some((dir) => path.startsWith(dir + sep));
      if (path.endsWith(sep)) this.watcher.add(path.slice(0, -1));
      else if (!isInTree && kindOnDisk(path) === 'file') this.watcher.add(path);
    }
  }

  hasChanged(path: string): boolean {
    const { snapshot } = this;
    return snapshot.hasChanged(path) || (snapshot.isUsed(path + sep) && snapshot.hasChanged(path + sep));
  }

  /** Whether a change to `file` during a run should start another. If a run could start itself, it would never end. */
  isSaveDuringRun(file: string, graph: SpecGraph): boolean {
    if (!isTracked(file) || matchesGlobs(this.watchIgnore, file)) return false;
    if (SOURCE.test(file) && ![...graph.files.values()].some(startsProcesses)) return true;
    const isInput = isConfiguration(file) || (this.snapshot.isUsed(file) && !file.endsWith(sep));
    return isInput && (this.streaks.get(file) ?? 0) < MAX_STREAK;
  }

  /** Takes the files that changed during a cycle's runs. Returns whether another cycle should follow. */
  endCycle(changed: readonly string[], graph: SpecGraph): boolean {
    const hasSave = changed.some((file) => this.isSaveDuringRun(file, graph));
    this.streaks = new Map(changed.map((file) => [file, (this.streaks.get(file) ?? 0) + 1]));
    if (changed.length > 0 && !hasSave) {
      log(`${formatFileList(changed)} changed during the run. If the specs write it, list it in .gitignore`);
    }
    return hasSave;
  }
}
