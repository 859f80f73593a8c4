/** Remembers, across restarts, which modules could not be reloaded in place, so that the app is not started twice again. */
import { fileStamp } from '../../files/stamp';
import type { Instance } from '../../reload';
import { carryOver } from '../app/carry-over';
import type { FileContents } from '../protocol';
import { sourceOf } from '../verify/module-runs';

interface KnownRestart {
  file: string;
  problem: string;
  usedLifecycle: boolean;
  /** The functions that the module's source called, such as `cron.schedule`. */
  calls: string[];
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
    for (const instance of instances) {
      const { file, usesLifecycle } = instance;
      this.known = [
        ...this.known.filter((other) => other.file !== file),
        { file, problem, usedLifecycle: usesLifecycle, calls: [...callsIn(instance)], ifStartsWith },
      ];
    }
  }

  /** Call before each reload. It only happens in a process that has started, which settles the open records. */
  find(evicted: readonly Instance[]): string | undefined {
    for (const record of this.known) record.ifStartsWith = undefined;
    const applies = (record: KnownRestart): boolean =>
      evicted.some((instance) => instance.file === record.file && !mayBeFixed(record, instance));
    return this.known.find(applies)?.problem;
  }

  clear(): void {
    this.known = [];
  }
}

/** A module gets another try if it has begun to use `module.relmod`, or has lost a call that may have been the cause. */
function mayBeFixed({ usedLifecycle, calls }: KnownRestart, instance: Instance): boolean {
  const remaining = callsIn(instance);
  return (instance.usesLifecycle && !usedLifecycle) || calls.some((call) => !remaining.has(call));
}

function callsIn(instance: Instance): Set<string> {
  return new Set(
    sourceOf(instance)
      .replace(/^\s*\/\/.*/gm, '')
      .match(/(?<![\w$.])[\w$.]+(?=\()/g),
  );
}
