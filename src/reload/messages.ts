/** Tells users about the engine's events: through `relmod.on`, or on stderr if nobody is listening. */
import { badArgument, messageOf } from '../common/errors';
import { displayPath, formatFileList, log, pluralize } from '../common/messages';
import { options } from '../common/options';
import type { PinReason } from '../graph/instance';
import { type ReloadEvent, type ReloadReport, type RestartCause, subscribe } from './events';
import { listeners } from './state';

export interface RestartEvent {
  /** The changed file that cannot be reloaded in this process. */
  file: string;
  reason: string;
}

export interface Events {
  reload: ReloadEvent;
  restart: RestartEvent;
  /** The error from an unload hook that threw or rejected. */
  error: unknown;
}

/** Listens to an event, and returns a function that unsubscribes. */
export function on<Name extends keyof Events>(event: Name, listener: (event: Events[Name]) => void): () => void {
  if (!['reload', 'restart', 'error'].includes(event)) throw badArgument('on', "'reload', 'restart' or 'error'", event);
  if (typeof listener !== 'function') throw badArgument('on', 'a function as the listener', listener);
  // A listener that throws must not leave a reload half done.
  const guarded = (payload: Events[Name]): void => {
    try {
      listener(payload);
    } catch (error) {
      log(`a '${event}' listener threw: ${messageOf(error)}`);
    }
  };
  listeners(event).add(guarded);
  return () => void listeners(event).delete(guarded);
}

/** Returns whether there were any listeners. */
function notifyUser<Name extends keyof Events>(event: Name, payload: Events[Name]): boolean {
  const current = [...listeners(event)];
  for (const listener of current) listener(payload as never);
  return current.length > 0;
}

/** Each completes a sentence that starts with the name of the file that cannot be loaded again. */
export const BLOCKER_TEXT: Record<PinReason | 'package', string> = {
  pin: 'is pinned',
  addon: 'is a native addon',
  preload: 'is preloaded',
  esm: "was loaded by Node's ES module loader, which cannot reload before Node 22.15",
  main: 'is the main script',
  package: 'is part of a package, which loads only once',
};

export function describeRestart({ file, blocker, kind }: RestartCause): string {
  if (kind === 'type') return `The "type" in ${displayPath(file)} changed`;
  const changed = file === blocker ? 'it' : `its dependency ${displayPath(file)}`;
  return `${displayPath(blocker)} ${BLOCKER_TEXT[kind]}, but ${changed} changed`;
}

/** A dependency of the blocker does reload for every other module, unless an ES module that cannot reload holds it. */
function restartAdvice({ file, blocker, kind }: RestartCause): string {
  if (file === blocker || kind === 'esm') return 'Restart to apply the change.';
  return `It keeps the old version until you restart. Other modules get the new one.`;
}

/** The spec files that `runtest` is loading again. They are logged only if something changed. */
export const expectedReruns = new Set<string>();

function logReload({ event: { file, changed, loaded, ms, widened }, skipped }: ReloadReport): void {
  if (options.log && (changed.length > 0 || !expectedReruns.has(file))) {
    const cause = changed.length > 0 ? `${formatFileList(changed)} changed` : `${displayPath(file)} reloaded`;
    log(`${cause}; ${pluralize(loaded.length, 'module')} ran in ${ms.toFixed(ms < 10 ? 1 : 0)} ms`);
  }
  if (widened) {
    const why = `threw when ${displayPath(file)} ran again (${messageOf(widened.error)})`;
    log(`${formatFileList(widened.files)} ${why}, so it was reloaded too. Its state is reset.`);
  }
  if (skipped.length > 0) {
    const problem = 'changed but was not required again, so an unchanged module may hold its old value';
    log(`${formatFileList(skipped)} ${problem}. Call relmod.reload(handle, { deep: true }) to reset that module.`);
  }
}

export function startReporting(): void {
  subscribe('reloaded', (report) => {
    logReload(report);
    notifyUser('reload', report.event);
  });
  subscribe('restartNeeded', (cause) => {
    const reason = `${describeRestart(cause)}. ${restartAdvice(cause)}`;
    // Any other subscriber is a command that restarts by itself.
    if (!notifyUser('restart', { file: cause.file, reason }) && listeners('restartNeeded').size === 1) log(reason);
  });
  subscribe('hookFailed', ({ file, error }) => {
    if (!notifyUser('error', error)) log(`an unload hook of ${displayPath(file)} failed: ${messageOf(error)}`);
  });
  subscribe('hookTimedOut', ({ file, ms }) => {
    log(`an unload hook of ${displayPath(file)} has not finished after ${ms / 1000} s. Going on without it.`);
  });
}
