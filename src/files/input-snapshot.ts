import type { Input, InputDependent, InputValue } from './input';

const NONE: readonly Input[] = [];

/** A set of inputs, each with the value that it had when it was used, to compare with the disk later. */
export class InputSnapshot implements InputDependent {
  readonly inputs: ReadonlyMap<Input, InputValue> = new Map();

  /** Combines snapshots. Where they disagree about an input, the first one wins. */
  static merge(snapshots: Iterable<InputSnapshot>): InputSnapshot {
    const merged = new InputSnapshot();
    for (const { inputs } of snapshots) for (const [input, value] of inputs) merged.addInput(input, value);
    return merged;
  }

  /**
   * Records that `input` was read and had `value`. Later reads are ignored: if the file changed in between, the first
   * value may still be in use, so the input must count as changed.
   */
  addInput(input: Input, value: InputValue): void {
    if (!this.inputs.has(input)) this.setInput(input, value);
  }

  setInput(input: Input, value: InputValue): void {
    (this.inputs as Map<Input, InputValue>).set(input, value);
    input.dependents.add(this);
    this.markDirty();
  }

  removeInput(input: Input): void {
    (this.inputs as Map<Input, InputValue>).delete(input);
    input.dependents.delete(this);
  }

  clearInputs(): void {
    for (const input of this.inputs.keys()) this.removeInput(input);
  }

  /** The inputs whose value differs from the recorded one, as of the current check. */
  changedInputs(): readonly Input[] {
    let changed: Input[] | undefined;
    // Every check runs this for each module, and `forEach` creates no array for each entry, as `for…of` does.
    this.inputs.forEach((recorded, input) => {
      if (input.read() !== recorded) (changed ??= []).push(input);
    });
    return changed ?? NONE;
  }

  /** The file to report for each of the changed `inputs`. */
  filesFor(inputs: readonly Input[]): string[] {
    return inputs.map((input) => input.changedFile(this.inputs.get(input)));
  }

  /** A plain snapshot compares all its inputs every time, so it has no flag to reset. */
  markDirty(): void {}
}
