/** What a parent and the Node process that it starts agree on. */

/** The environment variable that holds the `Boot`, as JSON. The program never sees it. */
export const SETUP = 'RELMOD_SETUP';
/** Node passes a message whose `cmd` starts with `NODE_` to `internalMessage` listeners, so the program never sees it. */
export const COMMAND = 'NODE_relmod';
/** The pipe that carries reports and answers, each as a line of JSON. Unlike IPC, it works while a process exits. */
export const REPORT_FD = 4;

/** A report or a message. */
export interface Typed {
  type: string;
}

export type Boot = Pick<NodeCommand, 'setup' | 'preload'> & { isStandby: boolean };

export interface NodeCommand {
  /** Flags for Node itself. */
  flags: string[];
  entry: string;
  args: string[];
  /** The whole environment. */
  env: NodeJS.ProcessEnv;
  cwd: string;
  /** Packages that may run before the process is needed, as `node -r` would run them. */
  preload: string[];
  stdin: 'inherit' | 'pipe' | 'ignore';
  /** Stay in the parent's process group, which a process needs in order to open `/dev/tty`. */
  sharesTerminal?: boolean;
  /** relmod's own code for the new process. The file exports a `SetUp` function named `setUp`, which is given `data`. */
  setup: { file: string; data: unknown };
}
