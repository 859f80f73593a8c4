/**
 * An input is something on disk that a module depends on: a file's content, a folder's listing, or the file that a
 * specifier resolves to. Each input is one object, shared by all its dependents. A module is stale when an input's
 * value differs from the one that the module saw. During one check, each input is read from disk at most once.
 */
import { SmallSet } from '../common/small-set';

export type InputValue = string | undefined;

/** A module instance, a snapshot or another input that depends on an input. */
export interface InputDependent {
  markDirty(): void;
}

/** Tells a check which files it can skip. For the others, their stamps decide whether they changed. */
export interface ChangeSource {
  /** Called when a check begins. Must call `markDirty()` on every covered stamp that may have changed. */
  sync(): void;
  /** Whether every change to `path` from now on will be reported. */
  covers(path: string, isFolder: boolean): boolean;
}

/** The change source that covers nothing, so every check stats every file. */
export const sweep: ChangeSource = { sync() {}, covers: () => false };

export const disk = {
  checkNumber: 1,
  source: sweep,
  /** The number of stat calls that checks have made since the source was last chosen. */
  stats: 0,
};

export abstract class Input implements InputDependent {
  readonly path: string;
  value: InputValue = undefined;
  readonly dependents = new SmallSet<InputDependent>();
  /** True while the change source guarantees that `value` is current. The dependents of a dirty input are dirty too. */
  clean = false;
  private lastCheck = 0;

  constructor(path: string) {
    this.path = path;
  }

  /** Returns the value, reading the disk at most once per check. */
  read(): InputValue {
    return this.clean || this.lastCheck === disk.checkNumber ? this.value : this.update(false);
  }

  /** Returns the value, always reading the disk. */
  readFresh(): InputValue {
    return this.update(true);
  }

  markDirty(): void {
    if (!this.clean) return;
    this.clean = false;
    for (const dependent of this.dependents) dependent.markDirty();
  }

  /** The file to report as changed when the value is no longer `recorded`. */
  abstract changedFile(recorded: InputValue): string;

  /** Updates `value`, and returns whether the change source will report its next change. */
  protected abstract readDisk(fresh: boolean): boolean;

  private update(fresh: boolean): InputValue {
    const before = this.value;
    const covered = this.readDisk(fresh);
    if (!covered || this.value !== before) this.markDirty();
    this.clean = covered;
    this.lastCheck = disk.checkNumber;
    return this.value;
  }
}

/** A text with this character is always hashed, so a value that starts with it is never the text of a file. */
export const NOT_TEXT = '\uFFFD';

/** Recorded for an input whose value at the time of use is not known. It differs from every real value. */
export const UNKNOWN_VALUE = `${NOT_TEXT}unknown`;
