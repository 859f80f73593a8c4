/** What `relmod run` and the app's process tell each other. */

/** The environment variable that holds the `Launch`, as JSON. The app never sees it. */
export const LAUNCH = 'RELMOD_LAUNCH';
/** Node gives a message with this prefix to `internalMessage` listeners, out of the app's sight. */
export const COMMAND = 'NODE_relmod';

export interface Settings {
  watch: boolean;
  quiet: boolean;
  include: string[];
  ignore: string[];
}

export interface RunCommand {
  settings: Settings;
  /** For Node. */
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

/** A listening socket, or a connection to the last one named, on its way to the next process. */
export type Socket =
  | { kind: 'listener'; address: Address; plainHttp: boolean }
  /** `replay` is what has been read from it and not answered, in base64. */
  | { kind: 'connection'; replay: string };

export type Launch =
  | { role: 'app'; settings: Settings; restarted: boolean; sockets: (Socket & { fd: number })[] }
  /** A trial of whether a fresh process can start at all. */
  | { role: 'trial' };

export type Report =
  | { type: 'socket'; socket: Socket }
  | { type: 'restart'; reason: string }
  /** The app has begun to read the terminal, which only one process can. */
  | { type: 'stdin' }
  /** The exit that follows is a fault to wait out, and not the app's decision. */
  | { type: 'crash' }
  | { type: 'files'; files: FileContents }
  /** The entry's own code is about to run again, for a change to `files`. If it never returns, the app can do nothing. */
  | { type: 'running'; files: FileContents; limitMs: number }
  | { type: 'ran' };

export type FileContents = [path: string, content: string | null][];

export interface Order {
  type: 'restart';
}

export const TYPED_RESTART = 'rs was typed';

export function isRestartCommand(input: unknown): boolean {
  return String(input).trim() === 'rs';
}
