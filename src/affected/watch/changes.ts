/** Collects the files that the user has changed, without those that a run wrote. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { awaitSaves, delay } from '../../files/saves';
import { isOwnOutput } from '../record/own-output';
import { Outputs } from './outputs';
import { Watcher } from './watcher';

/** One save causes several events. Collect them until there is a pause of `QUIET_MS`, for up to `MAX_WAIT_MS`. */
const QUIET_MS = 3;
const MAX_WAIT_MS = 200;

export class Changes {
  readonly outputs: Outputs = new Outputs();
  readonly watcher: Watcher = new Watcher(() => void this.onFileEvent());
  private readonly onChange: (saved: string[]) => void;
  /** The changes that no cycle has started on. */
  private readonly fresh = new Set<string>();
  /** The changes that a cycle has started on. They stay if it selects no specs for them, as after a failed build. */
  private readonly accepted = new Set<string>();
  private anyCreated = false;
  private hasNewEvent = false;
  private isCollecting = false;
  private isPaused = false;

  /** `onChange` gets those of the changed files that the current run cannot have written. */
  constructor(onChange: (saved: string[]) => void) {
    this.onChange = onChange;
  }

  get hasFresh(): boolean {
    return this.fresh.size > 0;
  }

  /** Starts work on the fresh changes, and returns them. */
  accept(): string[] {
    const files = [...this.fresh];
    this.fresh.clear();
    for (const file of files) this.accepted.add(file);
    return files;
  }

  /** The accepted changes, and whether a file was created since the last call. */
  current(): { files: string[]; anyCreated: boolean } {
    const { anyCreated } = this;
    this.anyCreated = false;
    return { files: [...this.accepted], anyCreated };
  }

  /** Call once the specs for the accepted changes have been selected. */
  finish(): void {
    this.accepted.clear();
  }

  /** Compares files only after `work`, so that one which is deleted and written again with the same bytes is no change. */
  async pausedDuring<Result>(work: () => Promise<Result>): Promise<Result> {
    this.isPaused = true;
    try {
      return await work();
    } finally {
      this.isPaused = false;
      await this.readLateEvents();
    }
  }

  /** Forgets the changes that a run itself made, so that they start no other run. See `Outputs.finishRun`. */
  async dropOutputs(isInput: ((file: string) => boolean) | undefined): Promise<void> {
    await this.readLateEvents();
    for (const file of this.outputs.finishRun(this.fresh, isInput)) this.fresh.delete(file);
  }

  private async onFileEvent(): Promise<void> {
    this.hasNewEvent = true;
    if (this.isCollecting || this.isPaused) return;
    this.isCollecting = true;
    const deadline = performance.now() + MAX_WAIT_MS;
    while (this.hasNewEvent && performance.now() < deadline) {
      this.hasNewEvent = false;
      await delay(QUIET_MS);
      await this.awaitUserSaves();
    }
    this.isCollecting = false;
    if (this.isPaused) return;
    const { outputs } = this;
    this.onChange(this.read().filter((file) => !outputs.isWritten(file) && !outputs.keepsChanging(file)));
  }

  private awaitUserSaves(): Promise<void> | undefined {
    return awaitSaves(this.watcher.pendingFiles().filter((file) => !this.outputs.isWritten(file)));
  }

  /** Also reads the changes whose events are still on their way. */
  private async readLateEvents(): Promise<void> {
    await nextTurn();
    await this.awaitUserSaves();
    for (const path of this.outputs.written) this.watcher.markDirty(path);
    this.read();
  }

  private read(): string[] {
    const { changed: all, anyCreated } = this.watcher.takeChanges();
    const changed = all.filter((file) => !isOwnOutput(file));
    for (const file of changed) this.fresh.add(file);
    this.anyCreated ||= anyCreated;
    return changed;
  }
}
