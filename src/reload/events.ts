import { badArgument, messageOf } from '../errors';
import { options } from '../options';
import { counted, listed, say, shown } from '../report';

export interface ReloadEvent {
  /** The module that was asked for. */
  file: string;
  /** The files whose change caused the reload. */
  changed: string[];
  /** The files that ran, in the order that they began. */
  loaded: string[];
  ms: number;
  /** After a wider try: the kept modules that were reloaded too, and the error that blamed them. */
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
  /** What an unload hook threw, or rejected with. */
  error: unknown;
}

type Listener<Name extends keyof Events> = (event: Events[Name]) => void;

const listeners: { [Name in keyof Events]: Set<Listener<Name>> } = {
  reload: new Set(),
  restart: new Set(),
  error: new Set(),
};

/** Listens to an event, and returns a function that unsubscribes. */
export function on<Name extends keyof Events>(event: Name, listener: (event: Events[Name]) => void): () => void {
  if (typeof event !== 'string' || !Object.hasOwn(listeners, event)) {
    throw badArgument('on', "'reload', 'restart' or 'error'", event);
  }
  if (typeof listener !== 'function') throw badArgument('on', 'a function as the listener', listener);
  const subscription: Listener<Name> = (payload) => listener(payload);
  listeners[event].add(subscription);
  return () => void listeners[event].delete(subscription);
}

/** Returns whether anyone listened. A listener that throws must not leave a reload half done. */
function emit<Name extends keyof Events>(event: Name, payload: Events[Name]): boolean {
  const current = [...listeners[event]];
  for (const listener of current) {
    try {
      listener(payload);
    } catch (error) {
      say(`a '${event}' listener threw: ${messageOf(error)}`);
    }
  }
  return current.length > 0;
}

const needRestart = new Set<string>();

export function reportRestart(file: string, cause: string): void {
  if (needRestart.has(file)) return;
  needRestart.add(file);
  const reason = `${cause}. Restart to apply the change.`;
  if (!emit('restart', { file, reason })) say(reason);
}

export function reportHookError(file: string, error: unknown): void {
  if (!emit('error', error)) say(`an unload hook of ${shown(file)} failed: ${messageOf(error)}`);
}

/** Tells the user of a reload. `skipped` are stale files that their unchanged importers did not ask for again. */
export type Narrator = (event: ReloadEvent, skipped: readonly string[]) => void;

export const narrate: Narrator = ({ file, changed, loaded, ms, widened }, skipped) => {
  if (options.log) {
    const cause = changed.length > 0 ? `${listed(changed)} changed` : `${shown(file)} reloaded`;
    say(`${cause}; ${counted(loaded.length, 'module')} ran in ${ms.toFixed(ms < 10 ? 1 : 0)} ms`);
  }
  if (widened) {
    const why = `objected to ${shown(file)} running again (${messageOf(widened.error)})`;
    say(`${listed(widened.files)} ${why}, and so was reloaded too. Its state is reset.`);
  }
  if (skipped.length > 0) {
    const remedy = 'Call relmod.reload(handle, { deep: true }) to reset that module.';
    say(`${listed(skipped)} changed but was not required again, so a kept module may hold its old value. ${remedy}`);
  }
};

let narrator = narrate;

/** The command words its own line, which covers steps that the engine does not know. */
export function setNarrator(replacement: Narrator): void {
  narrator = replacement;
}

export function reportReload(event: ReloadEvent, skipped: readonly string[]): void {
  narrator(event, skipped);
  emit('reload', event);
}
