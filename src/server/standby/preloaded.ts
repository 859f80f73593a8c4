/** What a standby process knows about the packages that it has loaded ahead of time. */
import type { Env } from '../shared-state/env';
import type { Guards } from './guards';
import type { Patch, PropertySnapshot } from './properties';

/** One `require` that went from outside a package into it, with the files of that package that it loaded. */
export interface PackageLoad {
  /** The file that was required, and its package. */
  file: string;
  folder: string;
  /** The text of the package's files, shared by all its loads. V8 keeps these strings anyway. */
  sources: string[];
  /** `process.env` during the load, the variables that were read, and whether they were all listed. */
  env: Env;
  envReads: Set<string>;
  listsEnv: boolean;
  /** The files of other packages that it required. */
  dependencies: Set<string>;
  /**
   * What it changed in built-in objects, as graceful-fs does in `fs`, or in another package's exports, as
   * moment-timezone does in moment's. This is undone until the app requires the package.
   */
  patches: Patch[];
  /** The patches of other loads that were in place, on the built-in objects and on the exports that it got. */
  sawOnBuiltIns: Patch[];
  sawOnExports: Set<Patch>;
}

export interface Preloaded {
  guards: Guards;
  /** By file. */
  modules: Map<string, { module: NodeJS.Module; load: PackageLoad }>;
  /** By file, the exports that one package got from another, with no patch on them. */
  sharedExports: ReadonlyMap<string, PropertySnapshot>;
  /** All the packages' patches, oldest first. */
  patches: Patch[];
}
