/**
 * An input is something on disk that a module depends on: a file's content, a folder's listing, or the file that a
 * specifier resolves to. Each input is one object, shared by all its dependents. A module is stale when an input's
 * value differs from the one that the module saw. During one check, each input is read from disk at most once.
 */
import { SmallSet } from '../common/small-set';

export type InputValue = string | undefined;

/** A small file's value is its own text. Every other value of a file, such as a hash, starts with this character. */
export const NOT_TEXT = '\uFFFD';

/** Recorded for an input whose value at the time of use is not known. It differs from every real value. */
export const UNKNOWN_VALUE = `${NOT_TEXT}unknown`;

/** A module instance, a snapshot or another input that depends on an input. It is told when that may have changed. */
export interface InputDependent {
  markDirty(): void;
}

/** The state of the current check, which is one comparison of inputs with the disk. `beginCheck` starts the next. */
export const disk = {
  checkNumber: 1,
  /** Set while `barrier/barrier.ts` runs. `covers` says whether it will report every change to `path` from now on. */
  barrier: undefined as { covers(path: string, isFolder: boolean): boolean } | undefined,
  /** The number of stat calls that the current check has made. */
  statCalls: 0,
};

export abstract class Input implements InputDependent {
  readonly path: string;
  value: InputValue = undefined;
  readonly dependents = new SmallSet<InputDependent>();
  /** True while the barrier guarantees that `value` is current. Otherwise the input is dirty, and so are its dependents. */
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

  /** Updates `value`. `fresh` is set for a `readFresh`. Returns whether the barrier will report its next change. */
  protected abstract readDisk(fresh: boolean): boolean;

  private update(fresh: boolean): InputValue {
    const before = this.value;
    const isCovered = this.readDisk(fresh);
    // Tell the dependents first. The input itself is current from now on.
    if (!isCovered || this.value !== before) this.markDirty();
    this.clean = isCovered;
    this.lastCheck = disk.checkNumber;
    return this.value;
  }
}

/** A set of inputs, each with the value that it had when it was used, to compare with the disk later. */
export class InputSnapshot implements InputDependent {
  readonly inputs = new Map<Input, InputValue>();

  /**
   * Records that `input` was read and had `value`. Later reads are ignored: if the file changed in between, the first
   * value may still be in use, so the input must count as changed.
   */
  addInput(input: Input, value: InputValue): void {
    if (!this.inputs.has(input)) this.setInput(input, value);
  }

  setInput(input: Input, value: InputValue): void {
    this.inputs.set(input, value);
    input.dependents.add(this);
    this.markDirty();
  }

  removeInput(input: Input): void {
    this.inputs.delete(input);
    input.dependents.delete(this);
  }

  clearInputs(): void {
    for (const input of this.inputs.keys()) this.removeInput(input);
  }

  /** The inputs whose value differs from the recorded one, as of the current check. */
  changedInputs(): Input[] {
    const changed: Input[] = [];
    this.inputs.forEach((recorded, input) => {
      if (input.read() !== recorded) changed.push(input);
    });
    return changed;
  }

  /** For subclasses that skip a comparison while they are clean. This class compares every time. */
  markDirty(): void {}
}
