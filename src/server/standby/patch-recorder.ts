/** Records which package load made each patch, and undoes the patches until the app requires their packages. */
import { callingScript } from '../../effects/owner';
import { patch as wrap } from '../../effects/patch';
import { reachable } from '../../graph/walk';
import type { PackageLoad } from './preloaded';
import {
  type Patch,
  PropertySnapshot,
  isNamedIn,
  isSamePatch,
  nameOf,
  snapshotBuiltIns,
  snapshotLoader,
} from './properties';

export class PatchRecorder {
  /** Oldest first. */
  private readonly patches = new Map<Patch, PackageLoad>();
  private readonly onBuiltIns: Patch[] = [];
  /** For each built-in object, the properties that a package meant to be non-configurable. */
  private readonly unlocked = new Map<object, Set<string>>();
  private readonly builtIns = snapshotBuiltIns();
  private readonly stopUnlocking = this.keepConfigurable();
  private readonly loader = snapshotLoader();
  /** For each load that is under way, the exports that it got from other packages. */
  private readonly received = new Map<PackageLoad, PropertySnapshot[]>();
  private readonly reject: (load: PackageLoad, why: string) => void;

  constructor(reject: (load: PackageLoad, why: string) => void) {
    this.reject = reject;
  }

  /** Call when `load` gets the exports of another package. */
  watchExports(load: PackageLoad, exports: unknown): void {
    const snapshot = new PropertySnapshot().add(exports, 1);
    for (const patch of this.patches.keys()) if (snapshot.has(patch.object)) load.sawOnExports.add(patch);
    this.received.set(load, [...(this.received.get(load) ?? []), snapshot]);
  }

  /** Records the changes to built-in objects since the last call as made by `load`. */
  recordBuiltIns(load: PackageLoad | undefined): void {
    const [hook] = this.loader.takePatches();
    const patches = this.builtIns.takePatches();
    if (!load) return;
    // A hook on the loader, such as a tracer's, expects to see every file load.
    if (hook) this.reject(load, `it hooks into require: ${hook.key}`);
    for (const patch of patches) this.add(patch, load);
    this.onBuiltIns.push(...patches);
  }

  /** Call when `load` has ended. */
  recordAll(load: PackageLoad): void {
    this.recordBuiltIns(load);
    load.sawOnBuiltIns = this.onBuiltIns.filter((patch) => this.patches.get(patch) !== load);
    for (const patch of (this.received.get(load) ?? []).flatMap((snapshot) => snapshot.patches())) {
      // Several snapshots can show one patch, and it may be the work of a package that this one required.
      const known = [...this.patches.keys()].find((other) => isSamePatch(other, patch));
      if (!known) this.add(patch, load);
      else if (this.patches.get(known) !== load) load.sawOnExports.add(known);
    }
    this.received.delete(load);
  }

  /** Returns the patches, oldest first. `loadOf` finds the load that a file was part of. */
  undoAll(loadOf: (file: string) => PackageLoad | undefined): Patch[] {
    const helpersOf = (load: PackageLoad): PackageLoad[] =>
      [...reachable([load], ({ dependencies }) => [...dependencies].flatMap((file) => loadOf(file) ?? []))].filter(
        ({ folder, patches }) => folder !== load.folder && patches.length === 0,
      );
    for (const [patch, load] of [...this.patches].reverse()) {
      // A helper, as in `require('shim').install()`, may remember that it has run, and would not patch again.
      const helper =
        this.onBuiltIns.includes(patch) && helpersOf(load).find(({ sources }) => isNamedIn(sources, patch));
      if (helper) this.reject(load, `${helper.folder} may have patched ${patch.key} for it`);
      // Node sets some symbols itself, such as the one for `fetch`, when a package first uses the feature.
      if (!patch.undo() && !patch.isSymbol) this.reject(load, `its patch cannot be undone: ${patch.key}`);
      if (this.unlocked.get(patch.object)?.has(patch.key)) patch.lockOnRedo();
    }
    this.stopUnlocking();
    return [...this.patches.keys()];
  }

  /** `Object.defineProperty` makes a new property permanent by default. On a built-in object, it has to be removable. */
  private keepConfigurable(): () => void {
    const { defineProperty } = Object;
    let isOn = true;
    wrap(Object, 'defineProperty', (proceed, args) => {
      const [object, key, descriptor] = args as [object, PropertyKey, PropertyDescriptor];
      const isNew = isOn && this.builtIns.has(object) && !descriptor?.configurable && !Object.hasOwn(object, key);
      if (!isNew || callingScript(/patch-recorder/)?.startsWith('node:')) return proceed();
      this.unlocked.set(object, (this.unlocked.get(object) ?? new Set<string>()).add(nameOf(key)));
      return defineProperty(object, key, { ...descriptor, configurable: true });
    });
    // That patch is our own, and must not be recorded as a package's.
    this.builtIns.takePatches();
    return () => {
      isOn = false;
      Object.defineProperty = defineProperty;
    };
  }

  private add(patch: Patch, load: PackageLoad): void {
    load.patches.push(patch);
    this.patches.set(patch, load);
  }
}
