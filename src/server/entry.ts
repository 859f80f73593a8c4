/** The app's entry. Node runs it the first time; all that knows how to run it again is here. */
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { ranAsMain, runAsMain } from '../loader/run-main';
import { loadSlot, loadedInstance } from '../reload/live';
import { type Slot, slotFor } from '../reload/registry';
import { markReached } from '../reload/run';
import { shown } from '../report';

export class Entry {
  readonly slot: Slot;

  constructor(file: string) {
    const argv = [...process.argv];
    this.slot = slotFor(file);
    this.slot.runAsMain = (): unknown => {
      process.argv = [...argv];
      return runAsMain(file);
    };
  }

  get instance(): Instance | undefined {
    return this.slot.last;
  }

  get isStale(): boolean {
    return this.instance?.inUse === false;
  }

  /** Call after the first run. Returns why the entry cannot be run again, if it cannot. */
  adopt(): string | undefined {
    const { file } = this.slot;
    if (!isTracked(file)) return `${shown(file)} is a package or ignored`;
    const instance = loadedInstance(this.slot) ?? this.instance;
    if (!instance || !ranAsMain(file)) return `${shown(file)} is an ES module`;
    markReached(instance);
    return undefined;
  }

  run(): void {
    loadSlot(this.slot);
  }
}
