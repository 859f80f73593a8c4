/** Starts the engine, and keeps it in line with the options. */
import { assertValidOptions, onOptionsChange, options } from '../common/options';
import { isTracked } from '../files/tracked';
import { hookResolveFilename, installHook } from '../loader/hook';
import { packagesFrom } from '../loader/locate';
import { assertNodeLoader } from '../loader/node';
import { adoptAll } from './adopt';
import { emit } from './events';
import { onImport } from './imports';
import { removeInstance } from './instances';
import { installLifecycle } from './lifecycle';
import { noticeRunningEsm } from './readers';
import { onRequire, onResolve } from './require';
import { engine, esm, fileRecord, instanceByModule } from './state';
import { watchImports } from './versions';

/** Installs the `require` hook and `module.relmod`, and adds the modules that are already loaded to the graph. */
export function startEngine(): void {
  esm.hook = onImport;
  installHook(onRequire);
  installLifecycle();
  adoptAll();

  const trackingKey = (): string => JSON.stringify([options.check === 'off', options.include, options.ignore]);
  let tracking = trackingKey();
  onOptionsChange(() => {
    if (tracking === trackingKey()) return;
    tracking = trackingKey();
    updateTrackedFiles();
  });
}

/** Switches the engine from only recording to keeping code fresh. Call it before returning any live code. */
export function activate(): void {
  assertValidOptions();
  if (!engine.active) {
    if (options.check !== 'off') assertNodeLoader();
    hookResolveFilename(onResolve);
    emit('activating', undefined);
  }
  engine.active = true;
  noticeRunningEsm();
  watchImports(false);
}

/** Whether the program has asked for live code. Until it does, it must behave as it would without relmod. */
export const isActive = (): boolean => engine.active;

/** Updates the graph after a change to which files are tracked. */
export function updateTrackedFiles(): void {
  packagesFrom.all.clear();
  for (const record of fileRecord.all.values()) {
    if (isTracked(record.file)) continue;
    for (const instance of record.instances) {
      for (const dependent of instance.dependents) dependent.unlink(instance);
      // If the file is tracked again later, its module must not be mistaken for one that we evicted.
      if (instance.module) instanceByModule.delete(instance.module);
      removeInstance(instance);
    }
  }
  adoptAll();
}
