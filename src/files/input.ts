/**
 * A fact is one thing that can be asked of the disk: a file's content, a folder's listing, what a specifier resolves
 * to. There is one object for each question, shared by all who asked, and a module is stale when a fact no longer
 * has the value that the module saw.
 *
 * A pass is one check. Within it no fact is read twice.
 */
import { SmallSet } from '../common/small-set';

export type InputValue = string | undefined;

/** Something that relies on a fact. */
export interface InputDependent {
  markDirty(): void;
}

/** Says which stamps a check may skip. Stamps still decide what has changed. */
export interface ChangeSource {
  /** Called as a pass begins. Before it returns, it must `doubt` each stamp that it vouched for and that may have changed. */
  sync(): void;
  /** Whether every change to `path` from now on will be reported. */
  covers(path: string, isFolder: boolean): boolean;
}

/** Vouches for nothing, so every check looks at every file. */
export const sweep: ChangeSource = { sync() {}, covers: () => false };

export const disk = {
  checkNumber: 1,
  source: sweep,
  /** How many stats the checks have made since the source was last chosen. */
  stats: 0,
};

export abstract class Input implements InputDependent {
  readonly path: string;
  value: InputValue = undefined;
  readonly dependents = new SmallSet<InputDependent>();
  /** The change source vouches for `value`. If a fact is not sure, none of its holders is. */
  clean = false;
  private lastCheck = 0;

  constructor(path: string) {
    this.path = path;
  }

  /** The value as of this pass. */
  read(): InputValue {
    return this.clean || this.lastCheck === disk.checkNumber ? this.value : this.update(false);
  }

  /** The value as of this instant. */
  readFresh(): InputValue {
    return this.update(true);
  }

  markDirty(): void {
    if (!this.clean) return;
    this.clean = false;
    for (const holder of this.dependents) holder.markDirty();
  }

  /** The file to name when the value is no longer `seen`. */
  abstract changedFile(seen: InputValue): string;

  /** Sets `value`, and returns whether the change source vouches for it. */
  protected abstract readDisk(now: boolean): boolean;

  private update(now: boolean): InputValue {
    const before = this.value;
    const sure = this.readDisk(now);
    if (!sure || this.value !== before) this.markDirty();
    this.clean = sure;
    this.lastCheck = disk.checkNumber;
    return this.value;
  }
}

/** Recorded for an input whose value at the time of use is not known. It differs from every real value. */
export const UNKNOWN_VALUE = 'unknown';
