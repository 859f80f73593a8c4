/** The app's entry. Node runs it the first time; all that knows how to run it again is here. */
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { canReloadEs } from '../loader/es';
import { ranAsMain, runAsMain } from '../loader/run-main';
import { sourceOf } from '../reload/adopt';
import { isEs, requireEs } from '../reload/imports';
import { watchImports } from '../reload/import-hook';
import { activate, loadSlot, loadedInstance } from '../reload/live';
import { loadAwaiting } from '../reload/load-async';
import { type Slot, slotFor } from '../reload/registry';
import { markReached } from '../reload/edges';
import { shown } from '../report';

/** An ES module runs again under another URL, and never as main. */
const ASKS_IF_MAIN = /import\.meta\.main|import\.meta\.url\s*[!=]=|[!=]=\s*import\.meta\.url\b/;

export class Entry {
  readonly slot: Slot;
  private isImported: boolean;

  constructor(file: string) {
    const argv = [...process.argv];
    const slot = (this.slot = slotFor(file));
    slot.runAsMain = (): unknown => {
      process.argv = [...argv];
      return this.isImported ? requireEs(slot, () => runAsMain(file)) : runAsMain(file);
    };
    fileStamp(file).lookNow();
    this.isImported = canReloadEs && isTracked(file) && isEs(slot);
    if (!this.isImported) return;
    activate();
    watchImports(true);
  }

  get instance(): Instance | undefined {
    return this.isImported ? this.slot.imported : this.slot.last;
  }

  get isStale(): boolean {
    return this.instance?.inUse === false;
  }

  /** Call after the first run. Returns why the entry cannot be run again, if it cannot. */
  adopt(): string | undefined {
    const { file } = this.slot;
    if (!isTracked(file)) return `${shown(file)} is a package or ignored`;
    // A loader that came with --import may have taken the file over since we first looked.
    this.isImported &&= !ranAsMain(file) && isEs(this.slot);
    if (this.isImported && ASKS_IF_MAIN.test(sourceOf(file)))
      return `${shown(file)} is an ES module that asks whether it is main`;
    const instance = this.isImported ? this.instance : (loadedInstance(this.slot) ?? this.instance);
    if (!instance || !(this.isImported || ranAsMain(file)))
      return `${shown(file)} is an ES module that this Node cannot run again`;
    markReached(instance);
    return undefined;
  }

  async run(): Promise<void> {
    if (this.isImported) await loadAwaiting(this.slot);
    else loadSlot(this.slot);
  }
}
