/** Finds what differs between the process now and the process in which a package was preloaded, if the package used it. */
import { memoize } from '../../common/memoize';
import { escapeRegExp } from '../../parse/text';
import { type Env, changedVariables } from '../shared-state/env';
import type { PackageLoad } from './preloaded';
import { type Patch, isNamedIn, isSamePatch } from './properties';

/** Many apps set this, and many packages name it. It only changes the length of stack traces. */
const HARMLESS = 'stackTraceLimit';

export interface CurrentState {
  /** What has been patched in the built-in objects, by the app or by a package. */
  builtInPatches: Patch[];
  /** The same for the exports of a package's file. */
  exportPatches(file: string): Patch[];
  /** Whether a preloaded package's patch is undone, and will stay so. */
  isUndone(patch: Patch): boolean;
}

/** The result names a variable or a property that has changed, and that the given load may have used. */
export function differenceFinder(state: CurrentState): (load: PackageLoad) => string | undefined {
  const env = { ...process.env };
  const exportPatches = memoize(state.exportPatches);
  const changesSince = new Map<Env, string[]>();
  return (load) => {
    const variables = changesSince.get(load.env) ?? changedVariables(load.env, env);
    changesSince.set(load.env, variables);
    const seen = [...load.sawOnBuiltIns, ...load.sawOnExports];
    const added = [...state.builtInPatches, ...[...load.dependencies].flatMap((file) => exportPatches(file))].filter(
      (patch) => !seen.some((other) => isSamePatch(other, patch)),
    );
    const missing = load.sawOnBuiltIns.filter(state.isUndone);
    return (
      variables.find((name) => mayHaveRead(load, name)) ??
      [...load.sawOnExports].find(state.isUndone)?.key ??
      [...added, ...missing].find((patch) => patch.key !== HARMLESS && isNamedIn(load.sources, patch))?.key
    );
  };
}

/** A package that lists the variables either copies them all, or looks for a prefix that is in its source. */
function mayHaveRead({ env, envReads, listsEnv, sources }: PackageLoad, name: string): boolean {
  if (envReads.has(name) || !listsEnv) return envReads.has(name);
  if (Object.keys(env).every((each) => envReads.has(each))) return true;
  const prefix = new RegExp(`["'\`/^(|]${escapeRegExp(name.replace(/(?<=.)_.*/, ''))}`, 'i');
  return sources.some((source) => prefix.test(source));
}
