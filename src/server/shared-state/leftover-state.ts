/** State that modules share without a `require`: globals, `process.env`, and writes into the exports of other modules. */
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { displayPath } from '../../common/messages';
import { isReplaced } from '../../effects/owner';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { aroundModuleCode, aroundRequires } from '../../loader/wrappers';
import { type Instance, addImplicitEdge, currentInstance, loadingInstance } from '../../reload';
import { resolution } from '../../resolve/resolution';
import { sourceOf } from '../verify/module-runs';
import { recordEnvWrites, undoEnvWrites } from './env';
import { recordGlobals, undoGlobals } from './globals';
import { removedSetupCalls } from './setup-calls';
import { type Outdated, recordUse, recordWrites, undoWrites, wasSetUpBy } from './shared-objects';

/** In an unchanged module, `require.main` is still the old entry, so such a module has to be reloaded with the entry. */
const USES_MAIN = /\b(?:require\.main|mainModule)\.exports\b/;

/** `startingEntry` returns the entry while the app is starting, which may continue in callbacks. */
export function watchSharedState(startingEntry: () => Instance | undefined): void {
  /** The stack of modules whose top-level code is running. A package has `undefined`. */
  const owners: (Instance | undefined)[] = [];
  const recordChanges = (): void => {
    const owner = owners.at(-1);
    recordEnvWrites(owner);
    recordGlobals(owners.length > 0 ? owner : startingEntry());
    if (owner) recordWrites(owner);
  };
  aroundModuleCode((file, source, run) => {
    const top = loadingInstance();
    const owner = top?.file === file ? top : undefined;
    const parent = owners.at(-1);
    if (!owner && owners.length > 0 && !parent) return run();
    const entry = owner && USES_MAIN.test(source) ? startingEntry() : undefined;
    if (entry) addImplicitEdge(owner, [entry]);
    recordChanges();
    owners.push(owner);
    try {
      return run();
    } finally {
      recordChanges();
      owners.pop();
      if (parent) recordWrites(parent, { ignore: true });
    }
  });
  aroundRequires((specifier, parent, proceed) => {
    const exports = proceed();
    const reader = owners.at(-1);
    if (!reader || reader.file !== parent?.filename || isBuiltin(specifier)) return exports;
    const creator = reader.edges.get(specifier)?.child;
    recordUse(reader, exports, creator ? displayPath(creator.file) : `the package ${specifier}`, creator);
    return exports;
  });
}

/** The ways in which a reload has left the process different from a new one. */
export class LeftoverState {
  readonly outdated: Outdated[] = [];
  /** The variables of `process.env` that changed. Only a restart fixes that. */
  readonly variables = new Set<string>();

  /** Not called after a broken edit, because its writes must still be dealt with once it is fixed. */
  reset(): void {
    this.outdated.length = 0;
    this.variables.clear();
  }

  /**
   * Undoes what the replaced modules wrote, calls `run`, and compares. `run` returns whether the entry's top-level code
   * threw. Call the result when the start has ended, with whether it failed.
   */
  observe(all: boolean, run: () => boolean): (failed: boolean) => void {
    const endEnv = undoEnvWrites();
    const endGlobals = undoGlobals(all);
    const endWrites = undoWrites();
    this.outdated.push(...endWrites(run()));
    return (failed) => {
      this.outdated.push(...endGlobals(failed));
      for (const name of endEnv(failed)) this.variables.add(name);
    };
  }
}

/**
 * The modules and packages that the edit from `old` to `current` may have left set up as before. `isConnected` says
 * that something which `old` opened is still open.
 */
export function findOutdatedSetup(old: Instance, current: Instance, isConnected: boolean): Outdated[] {
  return removedSetupCalls(sourceOf(old), sourceOf(current), { declarations: isConnected }).flatMap(({ specifier }) => {
    const target = isBuiltin(specifier) ? undefined : resolution(dirname(old.file), specifier).read();
    if (target === undefined) return [];
    const why = `${displayPath(old.file)} changed how it sets up ${isTracked(target) ? displayPath(target) : specifier}`;
    if (!isTracked(target)) return { instances: [], why };
    const used = reachable([currentInstance(target) ?? old], (instance) => instance.children());
    const instances = [...used].filter((instance) => !isReplaced(instance) && wasSetUpBy(instance, old.file));
    return instances.length > 0 ? { instances, why } : [];
  });
}
