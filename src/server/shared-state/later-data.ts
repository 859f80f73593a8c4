/** Finds the unchanged modules whose data changed after they had loaded, through a request or a callback. */
import { createHash } from 'node:crypto';
import { type Instance, allInstances } from '../../reload';
import { dataOf } from './shared-objects';
import { sizeOf, takeSnapshot } from './snapshot';

const CHANGED = Symbol('changed');

/** A hash of each module's data when loading last ended. The data itself could keep old code alive. */
const atLoad = new WeakMap<Instance, string | typeof CHANGED>();

export const keptModules = (): Instance[] => allInstances().filter(({ state }) => state === 'live');

/** Call when the top-level code of `instances` has ended, and that of all the modules that required them. */
export function recordLoadedData(instances: readonly Instance[]): void {
  for (const instance of instances) if (!hasLaterData(instance)) atLoad.set(instance, hashData(instance));
}

/** Call before each reload. */
export function checkForLaterData(): void {
  for (const instance of keptModules()) {
    const hash = atLoad.get(instance);
    if (typeof hash === 'string' && hash !== hashData(instance)) atLoad.set(instance, CHANGED);
  }
}

/** As of the last `checkForLaterData`. */
export function hasLaterData(instance: Instance): boolean {
  return atLoad.get(instance) === CHANGED;
}

function hashData(instance: Instance): string {
  const describe = (value: unknown): string => (Object(value) === value ? typeof value : String(value));
  const containers = dataOf(instance).flatMap((root) => [...takeSnapshot(root)]);
  const text = containers
    .map(([container, entries]) => [sizeOf(container), ...[...entries].flat().map(describe)].join())
    .join('\n');
  return createHash('sha1').update(text).digest('base64');
}
