/** Remembers, across restarts, which modules could not be reloaded in place, so that the app is not started twice again. */
import { fileStamp } from '../../files/stamp';
import type { Instance } from '../../reload';
import { carryOver } from '../app/carry-over';
import type { FileContents } from '../protocol';

interface KnownRestart {
  file: string;
  problem: string;
  usedLifecycle: boolean;
  /**
   * Set if the app failed to start a second time. The edit itself may have been at fault, so the record only counts if
   * the next process starts with these same files.
   */
  ifStartsWith?: FileContents;
}

export class KnownRestarts {
  private known: KnownRestart[];

  constructor() {
    const isCurrent = (files: FileContents): boolean =>
      files.every(([file, content]) => (fileStamp(file).readFresh() ?? null) === content);
    const inherited = carryOver('knownRestarts', () => this.known) ?? [];
    this.known = inherited.filter(({ ifStartsWith = [] }) => isCurrent(ifStartsWith));
  }

  add(instances: readonly Instance[], problem: string, ifStartsWith?: FileContents): void {
    for (const { file, usesLifecycle } of instances) {
      this.known = [
        ...this.known.filter((other) => other.file !== file),
        { file, problem, usedLifecycle: usesLifecycle, ifStartsWith },
      ];
    }
  }

  /** Call before each reload. It only happens in a process that has started, which settles the open records. */
  find(evicted: readonly Instance[]): string | undefined {
    for (const record of this.known) record.ifStartsWith = undefined;
    // A module that has begun to use `module.relmod` may now clean up after itself, so it gets another try.
    const applies = ({ file, usedLifecycle }: KnownRestart): boolean =>
      evicted.some((instance) => instance.file === file && (usedLifecycle || !instance.usesLifecycle));
    return this.known.find(applies)?.problem;
  }

  clear(): void {
    this.known = [];
  }
}
