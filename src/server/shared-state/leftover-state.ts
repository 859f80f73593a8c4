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
import { responsesInFlight } from '../sockets/port';
import { sourceOf } from '../verify/module-runs';
import { BY_CALLBACK, recordEnvWrites, undoEnvWrites } from './env';
import { recordGlobals, undoGlobals } from './globals';
import { GLOBAL, changedSetupCalls } from './setup-calls';
import { type Outdated, recordUse, recordWrites, undoWrites, wasSetUpBy, watchLateWrites } from './shared-objects';

/** In an unchanged module, `require.main` is still the old entry, so such a module has to be reloaded with the entry. */
const USES_MAIN = /\b(?:require\.main|mainModule)\.exports\b/;

/** `startingEntry` returns the entry while the app is starting, which may continue in callbacks. */
export function watchSharedState(startingEntry: () => Instance | undefined): void {
  /** The stack of modules whose top-level code is running. A package has `undefined`. */
  const owners: (Instance | undefined)[] = [];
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
    recordEnvWrites(BY_CALLBACK);
    const endEnv = undoEnvWrites();
    const endGlobals = undoGlobals(all);
    const endWrites = undoWrites();
    const threw = run();
    // Requests write to shared objects too, and could not be told apart from the new code.
    const findLateWrites = responsesInFlight().length === 0 ? watchLateWrites() : undefined;
    this.outdated.push(...endWrites(threw));
    return (failed) => {
      if (!failed) this.outdated.push(...(findLateWrites?.() ?? []));
      this.outdated.push(...endGlobals(failed));
      for (const name of endEnv(failed)) this.variables.add(name);
    };
  }
}

/** A module that ran again, and what is known about the edit. */
export interface Rerun {
  old: Instance;
  current: Instance;
  /** Something that `old` opened, such as a connection or a timer, is still open. */
  hasOpenResources: boolean;
  /** The modules that export data, and whose data the edit may have changed. */
  changedData: ReadonlySet<string>;
}

/** The modules and packages that may still be set up as they were before the edit. */
export function findOutdatedSetup({ old, current, hasOpenResources, changedData }: Rerun): Outdated[] {
  const usesChangedData = current.children().some(({ file }) => changedData.has(file));
  if (sourceOf(old) === sourceOf(current) && !usesChangedData) return [];
  const resolve = (specifier: string): string | undefined =>
    isBuiltin(specifier) ? undefined : resolution(dirname(old.file), specifier).read();
  const setUpByOld = (roots: Instance[]): Instance[] =>
    [...reachable(roots, (instance) => instance.children())].filter(
      (instance) => !isReplaced(instance) && wasSetUpBy(instance, old.file),
    );
  const declarations = hasOpenResources || setUpByOld([current]).length > 0;
  const isChanged = (specifier: string): boolean => changedData.has(resolve(specifier) ?? '');

  return changedSetupCalls(sourceOf(old), sourceOf(current), { declarations, isChanged }).flatMap(
    ({ specifier, isDeclaration }) => {
      const describe = (target: string): string => `${displayPath(old.file)} now sets up ${target} differently`;
      if (specifier === GLOBAL) return { instances: [], why: describe('a global') };
      const target = resolve(specifier);
      if (target === undefined) return [];
      if (!isTracked(target))
        return isDeclaration && !hasOpenResources ? [] : { instances: [], why: describe(specifier) };
      const instances = setUpByOld([currentInstance(target) ?? old]);
      return instances.length > 0 ? { instances, why: describe(displayPath(target)) } : [];
    },
  );
}
