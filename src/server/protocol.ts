/** What the supervisor and the app's process say to each other. */
import type { AddressInfo, ListenOptions } from 'node:net';
import type { InputValue } from '../files/input';
import type { Channel } from '../process/channel';

/** What the user asked to run. */
export interface RunCommand {
  /** Flags for Node itself. */
  flags: string[];
  entry: string;
  args: string[];
  /** Variables to add to the environment. */
  env: Record<string, string>;
  cwd: string;
}

/** An error in the app, as the error page shows it. */
export interface Failure {
  name: string;
  message: string;
  /** `file` is absolute, and the numbers count from 1. */
  location?: { file: string; line: number; column?: number };
  excerpt: { number: number; text: string; isErrorLine: boolean }[];
  /** The stack, without Node's frames and relmod's. */
  frames: string[];
}

/** A `require` or `import` that found nothing. */
export interface MissingModule {
  dir: string;
  specifier: string;
  syntax: 'require' | 'import';
}

export interface Crash {
  failure: Failure;
  missing?: MissingModule;
}

/** The kind of server that listens. A `bare` one has no use for connections, like those that test if a port is free. */
export type ServerKind = 'http' | 'https' | 'other' | 'bare';

/** A TLS server's own key and certificate, so that the error page can be served with them. Each is in base64. */
export type Credentials = Partial<Record<'key' | 'cert' | 'pfx', string>> & { passphrase?: string };

/** The answer to `listen`. A Unix socket has no `address`. */
export interface HeldAddress {
  id: number;
  address: AddressInfo | undefined;
}

/** What has become of a connection, by the number that the supervisor gave it. */
export type ConnectionReport =
  /** The app has begun to read from it. */
  | { type: 'taken'; number: number }
  | { type: 'closed'; number: number }
  /** It is for the next process. `replay` has the bytes of the requests that the app has not seen, in base64. */
  | { type: 'returned'; number: number; replay: string };

/** From the app. Those that name an answer are sent with `ask`. */
export type Report =
  | ConnectionReport
  /** Open a port, or find the one that is open. The answer is a `HeldAddress`, or `null` if that failed. */
  | { type: 'listen'; options: ListenOptions; kind: ServerKind; dnsOrder: string }
  /** The app is ready for the connections of a port. */
  | { type: 'accept'; id: number; kind: ServerKind; credentials?: Credentials }
  /** The app has closed a server. The answer comes when the port is closed, or is kept for the next `listen`. */
  | { type: 'close'; id: number; keepsPort: boolean }
  /** Send `saved` whenever `path` changes. `use` is set if the app's own code has looked for the path, or listed it. */
  | { type: 'watch'; path: string; use: 'exists' | 'list' | undefined }
  /** The same, for a file that the app is about to use. `content` is the value of its stamp. */
  | { type: 'uses'; path: string; content: InputValue }
  | { type: 'write'; path: string; isFinished: boolean }
  | { type: 'restart-on'; globs: string[] }
  /** The app is about to start a process or a thread. The answer comes when every source file counts. */
  | { type: 'spawn' }
  /**
   * The app's changed files: those that need a restart, and those that `--in-place` will reload. The answer is whether a
   * restart has begun, for these files or for others.
   */
  | { type: 'check'; needRestart: string[]; reloadable: string[] }
  /** The app has got the shutdown signal. The answer is whether that is for a restart. */
  | { type: 'is-restarting' }
  /** The app has got a message, so it is not stuck. */
  | { type: 'alive' }
  | { type: 'restart'; reason: string }
  /** The entry has begun or finished running again in this process. */
  | { type: 'reload'; isFinished: boolean }
  /** The app has started and has nothing to do, so preparing the next process will not slow it down. */
  | { type: 'idle' }
  /** The answer to `drain`. The process is ready for the shutdown signal. */
  | { type: 'drained' }
  /** The data for the next process, from `v8.serialize`, in base64. It is empty if there is none. */
  | { type: 'kept'; data: string }
  | { type: 'crash'; crash: Crash }
  /** The app's `NODE_ENV`, which it may have set itself. In production, the error page shows no source. */
  | { type: 'node-env'; value: string | undefined }
  /** A line to print, unless an earlier process has had it printed. */
  | { type: 'notice'; text: string }
  /** The app has begun to read the terminal, which only one process can. */
  | { type: 'stdin' };

/** To the app. */
export type Message =
  /** Comes with the connection's handle. */
  | { type: 'connection'; id: number; number: number; replay: string }
  /** A file has been saved. */
  | { type: 'saved' }
  /** Finish the requests in flight, and return the connections. */
  | { type: 'drain' }
  /** Takes the place of the shutdown signal on Windows, where a signal would end the process at once. */
  | { type: 'stop' };

export type AppChannel = Channel<Report, Message>;
