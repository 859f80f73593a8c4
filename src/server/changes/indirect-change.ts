import type { Instance } from '../../reload';

/** A change to files that no module has as an input, although their old content may still be in use. */
export interface IndirectChange {
  files: string[];
  /** The modules whose reload gets rid of the old content. If they are not known, the app has to restart. */
  holders: Instance[] | undefined;
}
