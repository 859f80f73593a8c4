/** The modules that the app's last good start loaded, for comparing with what a reload has run. */
import { isReplaced } from '../../effects/owner';
import { readSource } from '../../files/stamp';
import { reachable } from '../../graph/walk';
import { isScript } from '../../parse/hints';
import type { SourceLocation } from '../../parse/stack';
import { type Instance, type MainScript, lastInstance } from '../../reload';
import type { Edit } from '../setup/outdated-setup';
import { holdsCode } from '../shared-state/snapshot';
import { sourceOf } from '../verify/module-runs';

export class LastStart {
  private readonly entry: MainScript;
  private readonly modules: Instance[];
  /** A module loses its edges when it is replaced. */
  private readonly children: Map<Instance, Instance[]>;

  /** Create it before the entry is unloaded. */
  constructor(entry: MainScript) {
    this.entry = entry;
    this.modules = [...this.modulesOfEntry(({ eager }) => eager)];
    this.children = new Map(this.modules.map((instance) => [instance, instance.children()]));
  }

  /** Call after the entry has run again. */
  describeEdit(edited: readonly string[]): Edit {
    const unused = new Set(this.findUnused());
    const reruns = this.modules.flatMap((old) => {
      if (!isReplaced(old) && !unused.has(old)) return [];
      const current = isReplaced(old) ? lastInstance(old.file) : undefined;
      return { old, current: current?.state === 'live' ? current : undefined };
    });
    // A module such as config.js may take its data from an edited JSON or YAML file.
    const isDataEdited = edited.some((file) => !isScript(file));
    const hasChangedData = ({ file, module }: Instance): boolean =>
      (isDataEdited || edited.includes(file)) && !holdsCode(module?.exports);
    return {
      reruns,
      changedData: new Set(reruns.flatMap(({ current }) => (current && hasChangedData(current) ? current.file : []))),
      dependentsOf: (instance) => this.modules.filter((each) => this.children.get(each)?.includes(instance)),
    };
  }

  /** The modules that the entry no longer requires. */
  findUnused(): Instance[] {
    const stillNeeded = this.modulesOfEntry(() => true);
    return this.modules.filter((instance) => instance.inUse && !stillNeeded.has(instance));
  }

  /** Whether the text of this line was anywhere in its file at the last good start. */
  hadLine({ file, line }: SourceLocation): boolean {
    const old = this.modules.find((instance) => instance.file === file);
    return old !== undefined && sourceOf(old).includes(readSource(file).split('\n')[line - 1]?.trim() ?? '');
  }

  private modulesOfEntry(follow: (edge: { eager: boolean }) => boolean): Set<Instance> {
    const { instance } = this.entry;
    return reachable(instance ? [instance] : [], ({ edges }) =>
      [...edges.values()].filter(follow).map(({ child }) => child),
    );
  }
}
