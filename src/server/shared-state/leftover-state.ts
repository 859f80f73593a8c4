/** State that modules share with no `require` to show for it: globals, `process.env` and what they write into each other. */
import { displayPath } from '../../common/messages';
import { aroundModuleCode } from '../../loader/wrappers';
import { type Instance, addImplicitEdge, instancesInUse, loadingInstance } from '../../reload';
import { noteEnv, rewindEnv } from './env';
import { type Outdated, type Shared, watchFields } from './fields';
import { noteGlobals, rewindGlobals, sharedGlobals } from './globals';

/** A kept module's `require.main` stays the entry's old module. */
const USES_MAIN = /\b(?:require\.main|mainModule)\.exports\b/;

/** `starter` gives the entry while the app is starting, which it may do from a callback. */
export function watchSharedState(starter: () => Instance | undefined): void {
  /** Whose top-level code is running. A package's has no instance. */
  const owners: (Instance | undefined)[] = [];
  const note = (): void => {
    noteEnv(owners.at(-1));
    noteGlobals(owners.length > 0 ? owners.at(-1) : starter());
  };
  aroundModuleCode((file, source, run) => {
    const top = loadingInstance();
    const owner = top?.file === file ? top : undefined;
    if (!owner && owners.length > 0 && !owners.at(-1)) return run();
    const entry = owner && USES_MAIN.test(source) ? starter() : undefined;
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

/** The kept modules that the code about to run again had required. Call before that code leaves the graph. */
function sharedExports(): Shared[] {
  const isGoing = (instance: Instance): boolean => instance.state === 'evicted';
  return instancesInUse().flatMap((maker) => {
    if (maker.isEsm || ![...maker.dependents].some(isGoing)) return [];
    return { name: displayPath(maker.file), value: maker.module?.exports, readers: maker.dependents, maker };
  });
}

/** The signs that runs of the entry have left the process unlike a fresh one. They stand until they are taken. */
export class LeftoverState {
  /** To be answered by running those modules again. */
  readonly outdated: Outdated[] = [];
  /** Changed variables of `process.env`, to be answered by a new process. */
  readonly variables = new Set<string>();
  private exports: Shared[] = [];

  /** Call when all that must run again has been evicted, and before it is unloaded. */
  prepare(): void {
    // What a failed run had yet to reach is out of the graph by now.
    const earlier = this.exports.filter(({ maker }) => maker?.inUse);
    this.exports = [...new Map([...earlier, ...sharedExports()].map((shared) => [shared.maker, shared])).values()];
  }

  /** Calls `run`. Call the result with whether the start failed. */
  observe(all: boolean, run: () => void): (failed: boolean) => void {
    const endEnv = rewindEnv();
    const endGlobals = rewindGlobals(all);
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
