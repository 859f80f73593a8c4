/**
 * The public API. Apart from the entry points (this file, `register.ts` and the command), importing a file does nothing,
 * except that `common/options.ts` finds the project and reads its options.
 */
import { onOptionsChange } from './common/options';
import { installEffects } from './effects/install';
import { provideSpecGlobals } from './loader/handle-load';
import { startEngine } from './reload';
import { stubMochaGlobals } from './testing/globals';

export { RelmodError } from './common/errors';
export { configure } from './common/options';
export type { Options, OptionsInput } from './common/options';
export type { PathLike } from './common/paths';
export { version } from './common/versions';
export { forget, keep } from './handles/keep';
export type { Live, Namespace } from './handles/namespace';
export { unwrap } from './handles/registry';
export { at, deps, load, reload, revdeps, up, use, wrap } from './handles/targets';
export type { Depth, KnownEndings, KnownParents, KnownPaths, OwnFolder, Target } from './handles/targets';
export { on, refresh } from './reload';
export type { Events, Lifecycle, Refreshed, ReloadEvent, RestartEvent } from './reload';
export * from './scripting/public';
export * from './server/public';
export * from './testing/public';

/** For `import relmod from 'relmod'` in code that is compiled to CommonJS. `main.ts` sets the value. */
export default undefined as unknown as Omit<typeof import('./index'), 'default'>;

// All that `require('relmod')` does to the process:
installEffects();
startEngine();
provideSpecGlobals(stubMochaGlobals);
onOptionsChange(installEffects);
