/** The engine's events. They carry data only; `messages.ts` turns them into sentences. */
import type { PinReason } from '../graph/instance';
import { listeners, restartsReported } from './state';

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

export interface ReloadReport {
  event: ReloadEvent;
  /** Changed files that unchanged code did not require again, which suggests that it cached their old exports. */
  skipped: readonly string[];
}

/** A change to `file` that cannot be applied, because this process cannot load `blocker` again. */
export interface RestartCause {
  file: string;
  blocker: string;
  /** `package`: the blocker is a package that required the file. `type`: a `package.json` changed its `"type"`. */
  kind: PinReason | 'package' | 'type';
}

export interface EngineEvents {
  /** The program is asking for live code for the first time. */
  activating: undefined;
  reloaded: ReloadReport;
  restartNeeded: RestartCause;
  /** The source of a module that is about to run suggests that it starts a server, a child process or the like. */
  mayStartResources: undefined;
  /** An unload hook of `file` threw, or its promise was rejected. */
  hookFailed: { file: string; error: unknown };
  /** The promise from an unload hook of `file` was still pending after `ms`. */
  hookTimedOut: { file: string; ms: number };
}

/** Adds a listener, and returns a function that removes it. */
export function subscribe<Name extends keyof EngineEvents>(
  name: Name,
  listener: (payload: EngineEvents[Name]) => void,
): () => void {
  listeners(name).add(listener);
  return () => void listeners(name).delete(listener);
}

export function emit<Name extends keyof EngineEvents>(name: Name, payload: EngineEvents[Name]): void {
  for (const listener of [...listeners(name)]) listener(payload as never);
}

export function reportRestart(cause: RestartCause): void {
  if (restartsReported.has(cause.file)) return;
  restartsReported.add(cause.file);
  emit('restartNeeded', cause);
}
