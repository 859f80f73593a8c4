/** The messages between the supervisor and the app's process. */
import type { Settings } from './settings';

/** The environment variable that holds the `Launch`, as JSON. The app never sees it. */
export const LAUNCH = 'RELMOD_LAUNCH';
/** Node passes a message whose `cmd` starts with `NODE_` to `internalMessage` listeners, so the app never sees it. */
export const COMMAND = 'NODE_relmod';

export interface RunCommand {
  settings: Settings;
  /** Flags for Node itself. */
  flags: string[];
  entry: string;
  args: string[];
  env: Record<string, string>;
  cwd: string;
}

/** An address as the app asked for it, so with 0 for any port. A pipe has its path as the host, and port -1. */
export interface Address {
  host: string;
  port: number;
}

/** A socket that is passed to the next process. A connection belongs to the listener before it in the list. */
export type PassedSocket =
  | { kind: 'listener'; address: Address; plainHttp: boolean }
  /** `replay` holds the bytes of requests that were read but not answered, in base64. */
  | { kind: 'connection'; replay: string };

export type Launch =
  | { role: 'app'; settings: Settings; restarted: boolean; sockets: (PassedSocket & { fd: number })[] }
  /** Only tests whether a new process can start. See `in-place/trial.ts`. */
  | { role: 'trial' };

export type AppMessage =
  | { type: 'socket'; socket: PassedSocket }
  | { type: 'restart'; reason: string }
  /** The app has begun to read the terminal, which only one process can. */
  | { type: 'stdin' }
  /** The exit that follows is a crash, so the supervisor should wait for the next save. */
  | { type: 'crash' }
  | { type: 'files'; files: FileContents }
  /** The entry is about to run again because `files` changed. If `ran` does not follow, it is stuck in a loop. */
  | { type: 'running'; files: FileContents; limitMs: number }
  | { type: 'ran' };

export type FileContents = [path: string, content: string | null][];

export interface SupervisorMessage {
  type: 'restart';
}

export const TYPED_RESTART = 'rs was typed';

export function isRestartCommand(input: unknown): boolean {
  return String(input).trim() === 'rs';
}
