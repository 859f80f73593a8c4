import type { FileFilter } from '../../files/file-list';
import { Watcher } from '../../files/watcher';
import { workspaceRoot } from '../workspace';

/** Watches for as long as the command runs. A path that no longer counts only causes a check. */
export class ProjectWatcher {
  readonly paths: Watcher;
  private readonly trees = new Set<string>();
  readonly onSave: () => void;

  constructor(onSave: () => void) {
    this.onSave = onSave;
    this.paths = new Watcher(onSave, { root: workspaceRoot() });
  }

  /** Watches all that passes `filter`, unless a filter has been added under that `name`. */
  addTree(name: string, { roots, enters, matches }: FileFilter): void {
    if (this.trees.has(name)) return;
    this.trees.add(name);
    const tree = new Watcher(this.onSave, { root: workspaceRoot() });
    for (const root of roots) {
      tree.add(root);
      tree.addTree(root, (path, isFolder) =>
        isFolder ? /[\\/](node_modules|\.git)$/.test(path) || !enters(path) : !matches(path),
      );
    }
  }
}
