/** Notices the user's saves, and tells them from the files that a run writes through a process of its own. */
import { sep } from 'node:path';
import { formatFileList, log } from '../../common/messages';
import { CODE_FILE } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { Watcher } from '../../files/watcher';
import { ignoredAmong } from '../select/git';
import { installFiles, isConfiguration, isToolFolder } from '../select/project-files';
import type { Snapshot } from '../select/snapshot';
import type { SpecGraph } from '../select/spec-graph';

/** Files that a run may have written start this many more cycles at most, or a run could start itself for ever. */
const MAX_FOLLOW_UPS = 2;

export class Saves {
  /** mocha's `--watch-ignore`. */
  watchIgnore: string[] = [];
  private readonly snapshot: Snapshot;
  private readonly watcher: Watcher;
  /** The modules that have stopped the current run. */
  private stoppedBy: string[] = [];
  /** Modules that changed during a run and were then as before, as when a spec builds them. They stop no more runs. */
  private readonly rewritten = new Set<string>();
  private followUps = 0;
  /** What the last run may have written, such as the file of `| tee out.log`. It starts no cycle, but counts in the next. */
  private likelyOutput: readonly string[] = [];

  /** `onEvents` gets paths that may have changed. */
  constructor(snapshot: Snapshot, onEvents: (paths: string[]) => void) {
    this.snapshot = snapshot;
    this.watcher = new Watcher((paths) => onEvents(paths.filter((path) => !matchesGlobs(this.watchIgnore, path))));
    for (const dir of snapshot.folders) this.watcher.addTree(dir, (path) => isToolFolder(path));
    for (const file of installFiles()) this.watcher.add(file);
  }

  /** From now on, also watches what the specs use outside the project's folders, and the folders that they list. */
  beginWaiting(): void {
    this.followUps = 0;
    for (const [path, { isUsed }] of this.snapshot.entries) {
      if (!isUsed || !isTracked(path)) continue;
      const isInTree = this.snapshot.folders.some((dir) => path.startsWith(dir + sep));
      if (path.endsWith(sep) && kindOnDisk(path)) this.watcher.add(path.slice(0, -1));
      else if (!isInTree && kindOnDisk(path) === 'file') this.watcher.add(path);
    }
  }

  isSave(path: string): boolean {
    const { snapshot } = this;
    if (this.likelyOutput.includes(path)) return false;
    return snapshot.hasChanged(path) || (snapshot.isUsed(path + sep) && snapshot.hasChanged(path + sep));
  }

  /** Those of `paths` whose change is a reason to stop the current run. Other changes are found when it has ended. */
  stopFor(paths: readonly string[], graph: SpecGraph): string[] {
    this.stoppedBy = ownModules(paths, graph).filter((path) => !this.rewritten.has(path) && this.isSave(path));
    return this.stoppedBy;
  }

  /** Takes the files that changed during a run. Returns whether they should start another cycle. */
  afterRun(changed: readonly string[], graph: SpecGraph): boolean {
    for (const file of this.stoppedBy.splice(0)) if (!changed.includes(file)) this.rewritten.add(file);
    const watched = changed.filter((file) => isTracked(file) && !matchesGlobs(this.watchIgnore, file));
    const isInput = (file: string): boolean =>
      CODE_FILE.test(file) || isConfiguration(file) || (this.snapshot.isUsed(file) && !file.endsWith(sep));
    const isSave =
      ownModules(watched, graph).length > 0 || (watched.some(isInput) && this.followUps++ < MAX_FOLLOW_UPS);
    this.likelyOutput = isSave ? [] : changed;
    if (this.likelyOutput.length > 0) {
      log(`${formatFileList(changed)} changed during the run. If the specs write it, list it in .gitignore`);
    }
    return isSave;
  }
}

/** A module that git ignores is a build's output. */
function ownModules(paths: readonly string[], graph: SpecGraph): string[] {
  const modules = paths.filter((path) => graph.isModule(path));
  const ignored = ignoredAmong(modules);
  return modules.filter((file) => !ignored.has(file));
}
