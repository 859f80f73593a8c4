/**
 * The engine's interface. Code outside `reload/` imports only this file, and never changes the graph directly.
 * `state.ts` describes the data behind it.
 */
import type { Instance as GraphInstance } from '../graph/instance';

/** One run of one file. Outside the engine its fields are read-only. */
export type Instance = Readonly<GraphInstance>;

export { inputListeners } from '../graph/instance';
export { currentInstance } from './adopt';
export type { Refreshed } from './check';
export * from './dependency-lists';
export { addImplicitEdge } from './edges';
export { type Events, type ReloadEvent, type RestartEvent, expectedReruns, on, subscribe } from './events';
export { evictModules } from './evict';
export { checkImportsFrom } from './imports';
export { instancesInUse, isLoading, knownFiles, loadingInstance } from './instances';
export { hasOldEsmVersions, isPermanent, newestInstance, runningInstance } from './instances';
export * from './kept';
export type { Lifecycle } from './lifecycle';
export * from './live-module';
export * from './main-script';
export * from './readers';
export { excludeFromRetries } from './retry';
export * from './schedule';
export * from './start';
export { type Cleanup, addCleanup, delayUnload, isUnloaded, runUnloadHooks } from './unload';
