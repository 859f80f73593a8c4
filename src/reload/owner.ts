/** Which module depends on what is being required or read just now. */
import { isAbsolute } from 'node:path';
import type { Fact } from '../files/fact';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { stackScripts } from '../loader/caller';
import { looksEs } from '../loader/es';
import { mainFile, mainModule } from '../loader/node';
import { currentAt } from './adopt';
import { createCopy, isEs } from './imports';
import { isWatchingImports } from './import-hook';
import { earlyLoading, engine, fixedReason, importing, isLoading, isMain, loading, slotFor } from './registry';

const FRAMES = 60;
/** Enough to see past the hook, the loader and a helper or two. */
const NEAR_FRAMES = 14;

/** ES modules that called relmod from their top level, under an `import` that we did not start. */
const evaluating: Instance[] = [];

const trackedAmong = (scripts: string[]): string[] =>
  scripts.filter((script) => isAbsolute(script) && isTracked(script));

/** The instance whose code is in `file`. An ES module that was imported before we watched becomes known here. */
function runningIn(file: string): Instance | undefined {
  const known = loading.findLast((instance) => instance.file === file) ?? currentAt(file);
  const slot = slotFor(file);
  if (known || slot.version >= 0) return known;
  fileStamp(file).lookNow();
  return looksEs(file) && isEs(slot) ? createCopy(slot, 0) : undefined;
}

/** A package, or a `createRequire`, is requiring. It does so for the tracked module that called it, or else that is loading. */
export function findCaller(): Instance | undefined {
  for (const file of trackedAmong(stackScripts(FRAMES))) {
    const caller = runningIn(file);
    if (caller) return caller;
  }
  return loading.at(-1);
}

/** The module that is using another's `require`, as with `require.main.require` or a global helper, and would miss a change. */
export function findBorrower(requirer: Instance): Instance | undefined {
  const top = loading.at(-1);
  if (top === requirer) return undefined;
  const passesChangesOn = fixedReason(requirer) === undefined;
  if (top && !isMain(top)) return passesChangesOn && requirer.dependents.has(top) ? undefined : top;
  if (!engine.active || (passesChangesOn && requirer.reached)) return undefined;
  const others = trackedAmong(stackScripts(NEAR_FRAMES)).filter((file) => file !== requirer.file);
  return others.map(currentAt).find((instance) => instance?.reached);
}

/** Call from each public function. Node says nothing when an ES module begins to run, but its stack shows it. */
export function noteEvaluation(): void {
  if (mainModule() && !isWatchingImports()) return;
  const scripts = stackScripts(FRAMES);
  const [file] = trackedAmong(
    scripts.slice(0, Math.max(0, scripts.indexOf('node:internal/modules/esm/module_job'))),
  ).slice(-1);
  const instance = file === undefined || file === mainFile() ? undefined : runningIn(file);
  if (!instance?.isCopy || instance.fixed || evaluating.includes(instance)) return;
  if (evaluating.push(instance) === 1) void Promise.resolve().then(() => (evaluating.length = 0));
}

/** Whether `readers` is certainly empty, which is cheaper to know. */
export function isQuiet(): boolean {
  return loading.length + earlyLoading.length + importing.length + evaluating.length === 0;
}

/** The modules that take what is read through a handle now into their exports, and so depend on it. */
export function readers(): readonly Instance[] {
  const top = loading.at(-1);
  while (earlyLoading.length > 0 && !isLoading(earlyLoading.at(-1) as Instance)) earlyLoading.pop();
  const running = top ? (isMain(top) ? [] : [top]) : earlyLoading;
  if (importing.length + evaluating.length === 0) return running;
  const scripts = stackScripts(FRAMES);
  return [...running, ...[...importing, ...evaluating].filter((copy) => scripts.includes(copy.file))];
}

/** Records that the module now loading, if any, has seen `fact`. */
export function noteFact(fact: Fact): void {
  for (const reader of readers()) reader.believe(fact, fact.value);
}
