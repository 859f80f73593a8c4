import { start } from './reload/start';

export { RelmodError } from './errors';
export type { PathLike } from './files/paths';
export { unwrap } from './handles/known';
export type { Live, Namespace } from './handles/namespace';
export { at, deps, load, reload, revdeps, up, use, wrap } from './handles/targets';
export type { Depth, KnownPaths, Target } from './handles/targets';
export { configure } from './options';
export type { Options, OptionsInput } from './options';
export { on } from './reload/events';
export type { Events, ReloadEvent, RestartEvent } from './reload/events';
export type { Lifecycle } from './reload/lifecycle';
export { refresh } from './reload/operations';
export type { Refreshed } from './reload/operations';
export * from './scope/public';
export * from './server/public';
export * from './testing/public';

/** The package's version. */
export const version: string = (require('../package.json') as { version: string }).version;

/** For `import relmod from 'relmod'` in code that is compiled to CommonJS. */
export default module.exports as Omit<typeof import('./index'), 'default'>;

start(module);
