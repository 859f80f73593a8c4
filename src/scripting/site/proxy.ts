import { inspect } from 'node:util';
import type { Namespace } from '../../handles/namespace';

/** The file that `relmod types` writes adds one member, which has a getter and a setter for each site name. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by declaration merging
export interface KnownSites {}

/** The intersection of the members of `Table`, since a project may have several generated files. */
type Merged<Table> = { [Key in keyof Table]: (member: Table[Key]) => void }[keyof Table] extends (
  all: infer All,
) => void
  ? All
  : never;

const sites = (): typeof import('./site') => require('./site');

// `util.inspect` bypasses the traps and reads the target.
const siteTarget = Object.defineProperty({}, inspect.custom, { configurable: true, value: () => sites().sitePaths() });

/** `site.name` is a handle on the path that a site file stores under that name. */
export const site: Merged<KnownSites> & Namespace = new Proxy<Namespace>(siteTarget, {
  get: (_target, key) => sites().traps.get(key),
  set: (_target, key, path) => sites().traps.set(key, path),
  has: (_target, key) => sites().traps.has(key),
  deleteProperty: (_target, key) => sites().traps.deleteProperty(key),
  ownKeys: () => Object.keys(sites().sitePaths()),
  getOwnPropertyDescriptor: (_target, key) => sites().traps.getOwnPropertyDescriptor(key),
  defineProperty: () => false,
  setPrototypeOf: () => false,
  preventExtensions: () => false,
});
