/** Tells users what the engine did: through `relmod.on`, or on stderr if nobody is listening. */
import { badArgument, messageOf } from '../common/errors';
import { memoize } from '../common/memoize';
import { displayPath, formatFileList, log, pluralize } from '../common/messages';
import { options } from '../common/options';
import type { PinReason } from '../graph/instance';

export interface ReloadEvent {
  /** The module that was asked for. */
  file: string;
  /** The files whose change caused the reload. */
  changed: string[];
  /** The files that ran, in the order that they started. */
  loaded: string[];
  ms: number;
  /** Set if the first attempt threw inside unchanged modules, and the reload only worked once they were reloaded too. */
  widened?: { files: string[]; error: unknown };
}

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

/** The events for the rest of relmod. */
interface OwnEvents {
  /** The program is asking for live code for the first time. */
  activating: undefined;
  /** The source of a module that is about to run suggests that it starts a server, a child process or the like. */
  mayStartResources: undefined;
  /** A change cannot be applied, for this reason. The subscriber is a command that restarts by itself. */
  restartNeeded: string;
}

type AllEvents = Events & OwnEvents;

/** Each completes a sentence that starts with the name of the file that cannot be loaded again. */
export const BLOCKER_TEXT: Record<PinReason | 'package', string> = {
  pin: 'is pinned',
  addon: 'is a native addon',
  preload: 'is preloaded',
  esm: "was loaded by Node's ES module loader, which cannot reload before Node 22.15",
  main: 'is the main script',
  package: 'is part of a package, which loads only once',
};

/** The spec files that `runtest` is loading again. They are logged only if something changed. */
export const expectedReruns = new Set<string>();

const listeners = memoize(() => new Set<(payload: never) => void>());
/** Files for which a restart has been requested. Each is reported only once. */
const restartsReported = new Set<string>();

/** Adds a listener, and returns a function that removes it. */
export function subscribe<Name extends keyof AllEvents>(
  name: Name,
  listener: (payload: AllEvents[Name]) => void,
): () => void {
  listeners(name).add(listener);
  return () => void listeners(name).delete(listener);
}

/** Returns whether there were any listeners. */
export function emit<Name extends keyof AllEvents>(name: Name, payload: AllEvents[Name]): boolean {
  const current = [...listeners(name)];
  for (const listener of current) listener(payload as never);
  return current.length > 0;
}

/** Listens to an event, and returns a function that unsubscribes. */
export function on<Name extends keyof Events>(event: Name, listener: (event: Events[Name]) => void): () => void {
  if (!['reload', 'restart', 'error'].includes(event)) throw badArgument('on', "'reload', 'restart' or 'error'", event);
  if (typeof listener !== 'function') throw badArgument('on', 'a function as the listener', listener);
  // A listener that throws must not leave a reload half done.
  return subscribe(event, (payload) => {
    try {
      listener(payload as Events[Name]);
    } catch (error) {
      log(`a '${event}' listener threw: ${messageOf(error)}`);
    }
  });
}

/**
 * Reports that the change to `file` cannot be applied, because this process cannot load `blocker` again. For the kind
 * `type`, `file` is a `package.json` that changed its `"type"`.
 */
export function reportRestart(file: string, blocker: string, kind: PinReason | 'package' | 'type'): void {
  if (restartsReported.has(file)) return;
  restartsReported.add(file);
  const changed = file === blocker ? 'it' : `its dependency ${displayPath(file)}`;
  const problem =
    kind === 'type'
      ? `The "type" in ${displayPath(file)} changed`
      : `${displayPath(blocker)} ${BLOCKER_TEXT[kind]}, but ${changed} changed`;
  // A dependency of the blocker does reload for every other module, unless an ES module that cannot reload holds it.
  const advice =
    file === blocker || kind === 'esm'
      ? 'Restart to apply the change.'
      : 'It keeps the old version until you restart. Other modules get the new one.';
  const reason = `${problem}. ${advice}`;
  const isHeard = emit('restart', { file, reason });
  const willRestart = emit('restartNeeded', problem);
  if (!isHeard && !willRestart) log(reason);
}

/** `skipped` are changed files that unchanged code did not require again, which suggests that it kept their old exports. */
export function reportReload(event: ReloadEvent, skipped: readonly string[]): void {
  const { file, changed, loaded, ms, widened } = event;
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
  emit('reload', event);
}
