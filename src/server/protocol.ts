/** The messages between the supervisor and the processes that it starts. */
import type { Failure } from './error-page/failure';
import type { Settings } from './settings';

/** The environment variable that holds the `Launch`, as JSON. The app never sees it. */
export const LAUNCH = 'RELMOD_LAUNCH';
/** Node passes a message whose `cmd` starts with `NODE_` to `internalMessage` listeners, so the app never sees it. */
export const COMMAND = 'NODE_relmod';
/** The pipe that carries each `Report`, as a line of JSON. Unlike the IPC channel, it can be written to during an exit. */
export const REPORT_FD = 4;

/**
 * On Windows a listening process always has accepts under way, and closing its socket resets any connection that one of
 * them has just taken. So the supervisor, which never closes the socket, accepts there and passes each connection on.
 */
export const SUPERVISOR_ACCEPTS = process.platform === 'win32';

export interface RunCommand {
  settings: Settings;
  /** Flags for Node itself. */
  flags: string[];
  entry: string;
  args: string[];
  env: Record<string, string>;
  cwd: string;
}

export type Launch =
  /** Runs the entry at once. */
  | { role: 'app'; settings: Settings }
  /**
   * Runs the entry when `start` arrives. `flags` are the user's, and `inspect` stands for a `--inspect` among them.
   * `envVersions` identify the `--env-file` files as they were just before Node read them.
   */
  | { role: 'standby'; settings: Settings; flags: string[]; inspect: boolean; envVersions: string[] }
  /** Answers requests after a crash. */
  | { role: 'error-page'; settings: Settings }
  /** Only tests whether a new process can start. See `in-place/trial.ts`. */
  | { role: 'trial' };

/** An address as the app asked for it, so with 0 for any port. A pipe has its path as the host, and port -1. */
export interface Address {
  host: string;
  port: number;
}

export interface PassedListener {
  kind: 'listener';
  id: string;
  address: Address;
  plainHttp: boolean;
}

export type PassedSocket =
  | PassedListener
  /** `replay` holds the bytes of requests that were read but not answered, in base64. */
  | { kind: 'connection'; listenerId: string; replay: string };

export type FileContents = [path: string, content: string | null][];

/** A `require` or `import` that found nothing. */
export interface MissingModule {
  dir: string;
  specifier: string;
  syntax: 'require' | 'import';
}

export interface Crash {
  failure: Failure;
  missing?: MissingModule;
  /** The app's `NODE_ENV`, which it may have set itself. The error page has no detail in production. */
  nodeEnv?: string;
}

/** The file through which the app, or else another package, loaded a package. */
export interface PackageEntry {
  file: string;
  byApp: boolean;
  /** If the app required it: the environment variables that the app had set by then, or deleted (`null`). */
  env?: Record<string, string | null>;
}

/** Sent to the supervisor over IPC, which can carry a socket. */
export type SocketMessage =
  | { type: 'socket'; socket: PassedSocket }
  /** The app has closed a listening socket. The supervisor closes its copy, and answers `released`. */
  | { type: 'closed'; id: string }
  /** With `SUPERVISOR_ACCEPTS`: this process wants the connections of a listening socket from now on. */
  | { type: 'listening'; id: string }
  /** The answer to `connection`. Without one, the connection goes to the next process. */
  | { type: 'taken'; number: number };

/** What became of the saves that `relmod nodemon` watches for. */
export interface AppliedSaves {
  reloaded: string[];
  /** The files that need no reload, such as those that the app wrote itself. */
  ignored: string[];
  isBroken: boolean;
  /** The process is about to end, and these include files that the supervisor has not reported yet. */
  isEnding: boolean;
}

/** Sent to the supervisor through `REPORT_FD`. */
export type Report =
  /** The answer to `prepare`. A standby that is out of date exits instead. */
  | { type: 'ready' }
  /** A standby is about to exit, and should be replaced by one that does not load the packages in `skip`. */
  | { type: 'unusable'; skip: string[] }
  /** A standby is about to exit, because packages or settings have changed. */
  | { type: 'outdated' }
  /** The app has started, and is idle enough for the next standby to load these. */
  | { type: 'packages'; entries: PackageEntry[] }
  /** The process has begun to hand its connections over, and `restart` will follow. */
  | { type: 'draining' }
  | { type: 'restart'; reason: string }
  /** The app has begun to read the terminal, which only one process can. */
  | { type: 'stdin' }
  /** The process is about to end. `files` has the contents that the app last saw. */
  | { type: 'ending'; files: FileContents; state: Record<string, unknown>; entries: PackageEntry[]; crash?: Crash }
  /** The entry is about to run again because `files` changed. If `ran` does not follow, it is stuck in a loop. */
  | { type: 'running'; files: FileContents; limitMs: number }
  | { type: 'ran' }
  /** The answer to `saved`. Either `applied` or `restart` follows. */
  | { type: 'applying' }
  | ({ type: 'applied' } & AppliedSaves);

export type SupervisorMessage =
  | { type: 'preload'; entries: PackageEntry[]; skip: string[] }
  /** The app is shutting down, so `prepare` will follow. */
  | { type: 'check' }
  /** The process is needed now. When it is `ready`, it gets each `socket`, and then `start` or `show`. */
  | { type: 'prepare' }
  | { type: 'socket'; socket: PassedSocket }
  | { type: 'start'; state: Record<string, unknown> }
  | { type: 'show'; crash: Crash; files: FileContents }
  | { type: 'released'; id: string }
  | { type: 'connection'; listenerId: string; number: number }
  | { type: 'restart'; reason: string }
  /** Watched files have changed. Only `relmod nodemon` sends this. */
  | { type: 'saved'; files: string[] }
  /** Takes the place of the shutdown signal on Windows, where a signal would end the process at once. */
  | { type: 'stop' };

export const TYPED_RESTART = 'rs was typed';

export function isRestartCommand(input: unknown, { restartWord }: Settings): boolean {
  return restartWord !== '' && String(input).trim().toLowerCase() === restartWord.toLowerCase();
}
