/**
 * The engine's interface. Code outside `reload/` imports only this file, and never changes the graph directly.
 * `state.ts` describes the data behind it.
 */
import type { Instance as GraphInstance } from '../graph/instance';

/** One run of one file. Outside the engine its fields are read-only. */
export type Instance = Readonly<GraphInstance>;

// Start the engine.
export { activate, isActive, startEngine, updateTrackedFiles } from './start';

// Check, load and reload one file.
export { type LiveModule, liveModule } from './live-module';
export { MainScript, type RerunObstacle } from './main-script';
export { CheckSchedule } from './check/schedule';
export { checkImportsFrom } from './esm/import-hook';

// Check or evict many files at once.
export { type Refreshed, checkAll, evictModules, refresh } from './bulk';

// Add dependencies that no `require` shows.
export {
  currentReaders,
  dependOnInput,
  dependOnPath,
  noticePlainImport,
  isPartOfLoad,
  followMainScript,
} from './record/callers';
export { addImplicitEdge } from './record/implicit-edges';

// Stop what a module started, when it is unloaded.
export type { Lifecycle } from './lifecycle';
export { addCleanup, delayUnload, isUnloaded, runUnloadHooks } from './replace/unload';

// Keep values through reloads and restarts.
export { type KeptValue, isAwaitingKept, isCreatingKept, keepValue, keptValuesOf, listKept, restoreKept } from './kept';

// Look at the graph.
export { type Direction, listAllDependencies, listDependencies } from './dependency-lists';
export { allInstances, instancesInUse, isLoading, knownFiles, loadingInstance } from './instances';
export { currentInstance } from './record/adopt';
export { isKnownModule, isPermanent, newestInstance, oldEsmVersions, runningInstance } from './instances';

// Hear what the engine did.
export { inputListeners } from '../graph/instance';
export { type ReloadEvent, subscribe } from './events';
export { describeRestart, expectedReruns, on, type Events, type RestartEvent } from './messages';
