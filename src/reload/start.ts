/** Starts the engine. All that `require('relmod')` does to the process is done here. */
import { isTracked } from '../files/tracked';
import { claimProcess } from '../loader/first-copy';
import { installHook } from '../loader/hook';
import { forgetPackages } from '../loader/locate';
import { onOptionsChange, options } from '../options';
import { adoptAll } from './adopt';
import { intercept } from './intercept';
import { installLifecycle } from './lifecycle';
import { removeInstance, slotFor } from './registry';

/** Brings the graph into line after a change to which files are tracked. */
export function retrack(): void {
  forgetPackages();
  for (const slot of slotFor.all.values()) {
    if (isTracked(slot.file)) continue;
    slot.current = undefined;
    for (const instance of slot.instances) {
      for (const dependent of instance.dependents) dependent.unlink(instance);
      removeInstance(instance, { forget: true });
    }
  }
  adoptAll();
}

const trackingKey = (): string => JSON.stringify([options.check === 'off', options.include, options.ignore]);

export function start(index: NodeJS.Module): void {
  claimProcess(index);
  installHook(intercept);
  installLifecycle();
  adoptAll();

  let tracking = trackingKey();
  onOptionsChange(() => {
    for (const slot of slotFor.all.values()) slot.lookedAt = NaN;
    if (tracking === trackingKey()) return;
    tracking = trackingKey();
    retrack();
  });
}
