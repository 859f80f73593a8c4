/** Decides from nodemon's command line and files what to run, how to run it, and what to watch. */
import { delimiter, join } from 'node:path';
import { RelmodError, describeValue } from '../../common/errors';
import { POSIX } from '../../process/group';
import { isSignalName } from '../../process/signals';
import { type NodeArguments, toNodeCommand } from '../command/node-command';
import { parseSimpleCommand } from '../command/shell-words';
import type { RunCommand } from '../protocol';
import { Settings } from '../settings';
import type { NodemonArgs, NodemonOptions } from './args';
import { type NodemonCommand, findCommand } from './command';
import { type WatchRules, watchRules } from './watch-rules';

const DEFAULT_POLL_MS = 100;

export interface NodemonPlan extends NodemonCommand {
  options: NodemonOptions;
  /** Whether `line` runs in a shell. If not, relmod starts Node itself, and can keep the ports open. */
  usesShell: boolean;
  /** For a shell, only its `env` and `cwd` count. */
  command: RunCommand;
  settings: Settings;
  rules: WatchRules;
  /** How long no file must change before the restart. */
  delayMs: number;
  /** Set if the files are polled, in place of the system's events. */
  pollMs: number | undefined;
}

export function makePlan(given: NodemonArgs, options: NodemonOptions): NodemonPlan {
  const { cwd } = given;
  const found = findCommand(given, options);
  if (!found) {
    const problem =
      'Found no script to run: no argument names a file, and there is no index.js, "main" or "start" script';
    throw new RelmodError('RELMOD_USAGE', `${problem}. Name the script, or use --exec. See: relmod nodemon --help`);
  }
  const env = found.fork ? found.env : shellEnv(found.env, cwd);
  const node = killsProcesses(options) ? undefined : nodeCommandFor(found, cwd);
  return {
    ...found,
    options,
    usesShell: !node,
    command: { flags: [], entry: '.', args: [], ...node, env: { ...env, ...node?.env }, cwd },
    settings: { ...settingsFor(options), ...given.own, hasSend: found.fork !== undefined },
    rules: watchRules(options, found.extensions, cwd),
    delayMs: Math.max(0, Number(options.delay) || 0),
    pollMs: pollInterval(options),
  };
}

/** Whether a command in `events` looks as if it kills whatever listens on the app's port, which would be the supervisor. */
export function killsProcesses({ events = {} }: NodemonOptions): boolean {
  return /kill|\bfuser\b/.test(Object.values(events).flat().join(' '));
}

/** Returns nothing if the command needs a shell. A `[` may start a glob. */
function nodeCommandFor({ fork, line }: NodemonCommand, cwd: string): NodeArguments | undefined {
  if (fork) return { ...fork, flags: [], env: {} };
  const simple = parseSimpleCommand(line);
  return simple && !line.includes('[') ? toNodeCommand(simple, cwd) : undefined;
}

/** For a shell, nodemon lets the inherited variables win over its `env` option, and adds the project's programs. */
function shellEnv(configured: Record<string, string>, cwd: string): Record<string, string> {
  const added = Object.entries(configured).filter(([name]) => process.env[name] === undefined);
  const PATH = [join(cwd, 'node_modules', '.bin'), configured.PATH ?? process.env.PATH].join(delimiter);
  return { ...Object.fromEntries(added), PATH };
}

function pollInterval({ legacyWatch, pollingInterval, watchOptions }: NodemonOptions): number | undefined {
  const polls = watchOptions?.usePolling ?? (legacyWatch || /^(1|true)$/i.test(process.env.CHOKIDAR_USEPOLLING ?? ''));
  return polls ? parseInt(String(watchOptions?.interval ?? pollingInterval)) || DEFAULT_POLL_MS : undefined;
}

function settingsFor({ signal = 'SIGUSR2', restartable = 'rs', stdin, quiet, verbose }: NodemonOptions): Settings {
  if (!isSignalName(signal)) {
    const problem = `The signal cannot be ${describeValue(signal)}`;
    throw new RelmodError('RELMOD_USAGE', `${problem}. Give --signal, or "signal", a name such as SIGTERM.`);
  }
  return {
    ...new Settings(),
    mode: 'restart',
    watch: true,
    // nodemon waits for as long as the app takes to exit, except on Windows, where it kills the app.
    endsIdleApp: !POSIX,
    quiet: !!quiet && !verbose,
    signal,
    restartWord: stdin !== false && typeof restartable === 'string' ? restartable : '',
  };
}
