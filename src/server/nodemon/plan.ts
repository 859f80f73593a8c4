/** Decides from nodemon's command line and files what to run, how to run it, and what to watch. */
import { delimiter, join } from 'node:path';
import { RelmodError, describeValue } from '../../common/errors';
import { POSIX } from '../../process/group';
import { isSignalName } from '../../process/signals';
import { type NodeArguments, toNodeCommand } from '../command/node-command';
import { parseSimpleCommand } from '../command/shell-words';
import type { RunCommand } from '../protocol';
import { type Settings, defaultSettings } from '../settings';
import type { NodemonArgs } from './args';
import { type NodemonCommand, findCommand } from './command';
import { Events } from './events';
import type { NodemonOptions } from './options';
import { WatchRules } from './watch-rules';

const DEFAULT_POLL_MS = 100;

export interface NodemonPlan {
  /** The command, as a shell would get it. */
  line: string;
  /** If so, only the variables and the folder of `command` are used. */
  usesShell: boolean;
  command: RunCommand;
  settings: Settings;
  rules: WatchRules;
  /** How long no file must change before the restart. */
  delayMs: number;
  /** Set to poll at this interval, and not use the system's events. */
  pollMs: number | undefined;
  events: Events;
  onChangeOnly: boolean;
  exitOnCrash: boolean;
}

export function makePlan(given: NodemonArgs, options: NodemonOptions): NodemonPlan {
  const { cwd } = given;
  const command = findCommand(given, options);
  if (!command) {
    const problem =
      'Found no script to run: no argument names a file, and there is no index.js, "main" or "start" script';
    throw new RelmodError('RELMOD_USAGE', `${problem}. Name the script, or use --exec. See: relmod nodemon --help`);
  }
  const events = new Events(options.events ?? {}, command.env);
  const env = command.fork ? command.env : shellEnv(command.env, cwd);
  const node = events.killsProcesses ? undefined : nodeCommandFor(command, cwd);
  return {
    line: command.line,
    usesShell: !node,
    command: { flags: [], entry: '.', args: [], ...node, env: { ...env, ...node?.env }, cwd },
    settings: { ...settingsFor(options), ...given.own, hasSend: command.fork !== undefined },
    rules: new WatchRules(options, command.extensions, cwd),
    delayMs: Math.max(0, Number(options.delay) || 0),
    pollMs: pollIntervalFor(options),
    events,
    onChangeOnly: !!options.runOnChangeOnly && options.watch !== false,
    exitOnCrash: !!(options.exitCrash || options.exitcrash),
  };
}

function nodeCommandFor({ fork, line }: NodemonCommand, cwd: string): NodeArguments | undefined {
  if (fork) return { ...fork, flags: [], env: {} };
  const simple = parseSimpleCommand(line);
  return simple && !simple.hasGlob ? toNodeCommand(simple, cwd) : undefined;
}

/** For a shell, nodemon lets the inherited variables win over its `env` option, and adds the project's programs. */
function shellEnv(configured: Record<string, string>, cwd: string): Record<string, string> {
  const added = Object.entries(configured).filter(([name]) => process.env[name] === undefined);
  const PATH = [join(cwd, 'node_modules', '.bin'), configured.PATH ?? process.env.PATH].join(delimiter);
  return { ...Object.fromEntries(added), PATH };
}

function pollIntervalFor({ legacyWatch, pollingInterval, watchOptions }: NodemonOptions): number | undefined {
  const polls = watchOptions?.usePolling ?? (legacyWatch || /^(1|true)$/i.test(process.env.CHOKIDAR_USEPOLLING ?? ''));
  return polls ? parseInt(String(watchOptions?.interval ?? pollingInterval)) || DEFAULT_POLL_MS : undefined;
}

function settingsFor({ signal = 'SIGUSR2', restartable = 'rs', stdin, quiet, verbose }: NodemonOptions): Settings {
  if (!isSignalName(signal)) {
    const problem = `The signal cannot be ${describeValue(signal)}`;
    throw new RelmodError('RELMOD_USAGE', `${problem}. Give --signal, or "signal", a name such as SIGTERM.`);
  }
  return {
    ...defaultSettings(),
    mode: 'restart',
    watch: true,
    // On Windows, nodemon does not wait at all.
    endsIdleApp: !POSIX,
    quiet: !!quiet && !verbose,
    signal,
    restartWord: stdin !== false && typeof restartable === 'string' ? restartable : '',
  };
}
