/**
 * A fact is one thing that can be asked of the disk: a file's content, a folder's listing, what a specifier resolves
 * to. There is one object for each question, shared by all who asked, and a module is stale when a fact no longer
 * has the value that the module saw.
 *
 * A pass is one check. Within it no fact is read twice.
 */
import { Few } from '../graph/few';

export type Value = string | undefined;

/** Something that relies on a fact. */
export interface Holder {
  doubt(): void;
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
  pass: 1,
  source: sweep,
  /** How many stats the checks have made since the source was last chosen. */
  stats: 0,
};

export abstract class Fact implements Holder {
  readonly path: string;
  value: Value = undefined;
  readonly holders = new Few<Holder>();
  /** The change source vouches for `value`. If a fact is not sure, none of its holders is. */
  sure = false;
  private pass = 0;

  constructor(path: string) {
    this.path = path;
  }

  /** The value as of this pass. */
  look(): Value {
    return this.sure || this.pass === disk.pass ? this.value : this.update(false);
  }

  /** The value as of this instant. */
  lookNow(): Value {
    return this.update(true);
  }

  doubt(): void {
    if (!this.sure) return;
    this.sure = false;
    for (const holder of this.holders) holder.doubt();
  }

  /** The file to name when the value is no longer `seen`. */
  abstract changedFile(seen: Value): string;

  /** Sets `value`, and returns whether the change source vouches for it. */
  protected abstract read(now: boolean): boolean;

  private update(now: boolean): Value {
    const before = this.value;
    const sure = this.read(now);
    if (!sure || this.value !== before) this.doubt();
    this.sure = sure;
    this.pass = disk.pass;
    return this.value;
  }
}

/** Makes `create` give one object for each key. */
export function interned<Thing>(
  create: (key: string) => Thing,
): ((key: string) => Thing) & { all: Map<string, Thing> } {
  const all = new Map<string, Thing>();
  const get = (key: string): Thing => {
    let thing = all.get(key);
    if (thing === undefined) all.set(key, (thing = create(key)));
    return thing;
  };
  return Object.assign(get, { all });
}
