/** The public scripting API. */
export { ifMain, install } from './cell-mode';
export { execfile } from './execfile';
export { type FreshOptions, fresh } from './fresh';
export { type Names, auto, ffrom, fimport, imp } from './imp';
export { type KnownSites, site } from './site';
export { toplevel } from './toplevel';
