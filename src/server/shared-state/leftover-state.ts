/**
 * State that modules share without a `require`: globals, `process.env`, and writes into the exports of other modules.
 */
import { displayPath } from '../../common/messages';
import { aroundModuleCode } from '../../loader/wrappers';
import { type Instance, addImplicitEdge, instancesInUse, loadingInstance } from '../../reload';
import { recordEnvWrites, undoEnvWrites } from './env';
import { type Outdated, type Shared, watchFields } from './fields';
import { recordGlobals, sharedGlobals, undoGlobals } from './globals';

/**
 * In an unchanged module, `require.main` is still the old entry, so such a module has to be reloaded with the entry.
 */
const USES_MAIN = /\b(?:require\.main|mainModule)\.exports\b/;

/** `startingEntry` returns the entry while the app is starting, which may continue in callbacks. */
export function watchSharedState(startingEntry: () => Instance | undefined): void {
  /** The stack of modules whose top-level code is running. A package has `undefined`. */
  const owners: (Instance | undefined)[] = [];
  const note = (): void => {
    recordEnvWrites(owners.at(-1));
    recordGlobals(owners.length > 0 ? owners.at(-1) : startingEntry());
  };
  aroundModuleCode((file, source, run) => {
    const top = loadingInstance();
    const owner = top?.file === file ? top : undefined;
    if (!owner && owners.length > 0 && !owners.at(-1)) return run();
    const entry = owner && USES_MAIN.test(source) ? startingEntry() : undefined;
    if (entry) addImplicitEdge(owner, [entry]);
    note();
    owners.push(owner);
    try {
      return run();
    } finally {
      note();
      owners.pop();
    }
  });
}

/** The unchanged modules that the evicted ones required. Call before the evicted ones leave the graph. */
function sharedExports(): Shared[] {
  const isEvicted = (instance: Instance): boolean => instance.state === 'evicted';
  return instancesInUse().flatMap((creator) => {
    if (creator.isEsm || ![...creator.dependents].some(isEvicted)) return [];
    return { name: displayPath(creator.file), value: creator.module?.exports, readers: creator.dependents, creator };
  });
}

/** The ways in which a reload has left the process different from a new one. */
export class LeftoverState {
  /** Running these modules again fixes it. */
  readonly outdated: Outdated[] = [];
  /** The variables of `process.env` that changed. Only a restart fixes that. */
  readonly variables = new Set<string>();
  private exports: Shared[] = [];

  /** Not called after a broken edit, because its writes must still be dealt with once it is fixed. */
  reset(): void {
    this.outdated.length = 0;
    this.variables.clear();
  }

  /** Call when all that must run again has been evicted, and before it is unloaded. */
  prepare(): void {
    // After a failed run the old modules have left the graph, so keep the objects that were found before it.
    const earlier = this.exports.filter(({ creator }) => creator?.inUse);
    this.exports = [...new Map([...earlier, ...sharedExports()].map((shared) => [shared.creator, shared])).values()];
  }

  /** Calls `run`, and watches what it writes. Call the result with whether the start failed. */
  observe(all: boolean, run: () => void): (failed: boolean) => void {
    const endEnv = undoEnvWrites();
    const endGlobals = undoGlobals(all);
    const ends = [...this.exports, ...sharedGlobals()].map(watchFields);
    run();
    this.outdated.push(...ends.flatMap((end) => end()));
    return (failed) => {
      if (!failed) this.exports = [];
      this.outdated.push(...endGlobals(failed));
      for (const name of endEnv(failed)) this.variables.add(name);
    };
  }
}
