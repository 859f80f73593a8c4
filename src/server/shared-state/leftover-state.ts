/** State that modules share without a `require`: globals, `process.env`, and writes into the exports of other modules. */
import { isBuiltin } from 'node:module';
import { displayPath } from '../../common/messages';
import { aroundModuleCode, aroundRequires } from '../../loader/wrappers';
import { type Instance, addImplicitEdge, loadingInstance } from '../../reload';
import { recordHeldObjects } from '../setup/reused-objects';
import { responsesInFlight } from '../sockets/port';
import { recordPackageUse } from './caches';
import { BY_CALLBACK, recordEnvWrites, undoEnvWrites } from './env';
import { recordGlobals, undoGlobals } from './globals';
import { keptModules, recordLoadedData } from './later-data';
import { watchPackageLists } from './package-lists';
import { type Outdated, recordUse, recordWrites, undoWrites, watchLateWrites } from './shared-objects';

/** In an unchanged module, `require.main` is still the old entry, so such a module has to be reloaded with the entry. */
const USES_MAIN = /\b(?:require\.main|mainModule)\.exports\b/;

/** `startingEntry` returns the entry while the app is starting, which may continue in callbacks. */
export function watchSharedState(startingEntry: () => Instance | undefined): void {
  /** The stack of modules whose top-level code is running. A package has `undefined`. */
  const owners: (Instance | undefined)[] = [];
  /** The modules that have loaded since that stack was last empty. */
  const loaded: Instance[] = [];
  let hasStarted = false;
  const recordChanges = (): void => {
    const owner = owners.at(-1);
    recordEnvWrites(owners.length === 0 && hasStarted ? BY_CALLBACK : owner);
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
    hasStarted ||= owner !== undefined && owner === startingEntry();
    owners.push(owner);
    try {
      return run();
    } finally {
      recordChanges();
      owners.pop();
      if (parent) recordWrites(parent, { ignore: true });
      if (owner) loaded.push(owner);
      if (owners.length === 0) recordLoaded(loaded.splice(0), owner !== undefined && owner === startingEntry());
    }
  });
  aroundRequires((specifier, parent, proceed) => {
    const exports = proceed();
    const reader = owners.at(-1);
    if (!reader || reader.file !== parent?.filename || isBuiltin(specifier)) return exports;
    const creator = reader.edges.get(specifier)?.child;
    if (!creator) recordPackageUse(specifier, exports);
    recordUse(reader, exports, creator ? displayPath(creator.file) : `the package ${specifier}`, creator);
    return exports;
  });
}

/** A run of the entry may have written to any module. */
function recordLoaded(instances: Instance[], isEntry: boolean): void {
  instances.forEach(recordHeldObjects);
  recordLoadedData(isEntry ? keptModules() : instances);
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
    recordEnvWrites(BY_CALLBACK);
    const endEnv = undoEnvWrites();
    const endGlobals = undoGlobals(all);
    const endWrites = undoWrites();
    const findRepeats = watchPackageLists();
    const threw = run();
    // Requests write to shared objects too, and could not be told apart from the new code.
    const findLateWrites = responsesInFlight().length === 0 ? watchLateWrites() : undefined;
    this.outdated.push(...endWrites(threw));
    return (failed) => {
      if (!failed) this.outdated.push(...(findLateWrites?.() ?? []), ...findRepeats());
      this.outdated.push(...endGlobals(failed));
      for (const name of endEnv(failed)) this.variables.add(name);
    };
  }
}
