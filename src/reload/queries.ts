/** Questions that other layers ask about the graph. */
import type { Instance } from '../graph/instance';
import { pinReason } from './instances';
import { esm, fileRecord, loading } from './state';

/** The instance from the last finished run of `file`, whether it succeeded or threw. */
export const lastInstance = (file: string): Instance | undefined => fileRecord(file).last;

/** The instance of `file` that started most recently and is still in the graph. It may be loading, or evicted. */
export const newestInstance = (file: string): Instance | undefined => fileRecord(file).instances.at(-1);

/** The module whose top-level code is running. During an `import` that is unknown without a stack trace. */
export const runningInstance = (): Instance | undefined => (esm.importing.length === 0 ? loading.at(-1) : undefined);

export const isKnownModule = (file: string): boolean => fileRecord.all.has(file);

/** Whether only a new process can get rid of this instance. */
export const isPermanent = (instance: Instance): boolean => Boolean(pinReason(instance) ?? instance.loadedByPackage);

/** How many outdated ES modules Node holds. It never frees them. */
export const oldEsmVersions = (): number => esm.oldVersions;
