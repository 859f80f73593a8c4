/** Decides from nodemon's command line and files what to run, how to run it, and what to watch. */
import { delimiter, join } from 'node:path';
import { RelmodError, describeValue } from '../../common/errors';
import type { RunCommand } from '../protocol';
import { type Settings, defaultSettings } from '../settings';
import { isSignalName } from '../../process/signals';
import type { NodemonArgs } from './command/args';
import { type NodemonCommand, findCommand } from './command/command';
import { type NodeCommand, toNodeCommand } from '../command/node-command';
import type { NodemonOptions } from './command/options';
import { parseSimpleCommand } from '../command/shell-words';
import { Events } from './events';
import { type WatchRules, toWatchRules } from './rules';

const DEFAULT_POLL_MS = 100;

interface WatchTiming {
  delayMs: number;
  pollMs: number | undefined;
}

export interface Plan {
  shell: { line: string; env: Record<string, string>; settings: Settings };
  /** The same command, if it can be reloaded in place. */
  node: RunCommand | undefined;
  rules: WatchRules;
  timing: WatchTiming;
  events: Events;
  onChangeOnly: boolean;
  exitOnCrash: boolean;
}

export function makePlan(given: NodemonArgs, options: NodemonOptions): Plan {
  const { cwd } = given;
  const command = findCommand(given, options);
  if (!command) {
    const problem =
      'Found no script to run: no argument names a file, and there is no index.js, "main" or "start" script';
    throw new RelmodError('RELMOD_USAGE', `${problem}. Name the script, or use --exec. See: relmod nodemon --help`);
  }
  const rules = toWatchRules(options, command.extensions, cwd);
  const timing = timingFor(options);
  const settings = settingsFor(options);
  const configured = Object.fromEntries(Object.entries(options.env ?? {}).map(([name, value]) => [name, `${value}`]));
  const events = new Events(options.events ?? {}, configured);
  const env = command.fork ? configured : shellEnv(configured, cwd);
  const node = events.killsProcesses ? undefined : nodeCommandFor(command, cwd);
  return {
    shell: { line: command.line, env, settings },
    node: node && { ...node, env: { ...env, ...node.env }, cwd },
    rules,
    timing,
    events,
    onChangeOnly: !!options.runOnChangeOnly && options.watch !== false,
    exitOnCrash: !!(options.exitCrash || options.exitcrash),
  };
}

function nodeCommandFor({ fork, line }: NodemonCommand, cwd: string): NodeCommand | undefined {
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

function timingFor({ delay, legacyWatch, pollingInterval, watchOptions }: NodemonOptions): WatchTiming {
  const polls = watchOptions?.usePolling ?? (legacyWatch || /^(1|true)$/i.test(process.env.CHOKIDAR_USEPOLLING ?? ''));
  const pollMs = parseInt(String(watchOptions?.interval ?? pollingInterval)) || DEFAULT_POLL_MS;
  return { delayMs: Math.max(0, Number(delay) || 0), pollMs: polls ? pollMs : undefined };
}

function settingsFor({ signal = 'SIGUSR2', restartable = 'rs', stdin, quiet, verbose }: NodemonOptions): Settings {
  if (!isSignalName(signal)) {
    const problem = `The signal cannot be ${describeValue(signal)}`;
    throw new RelmodError('RELMOD_USAGE', `${problem}. Give --signal, or "signal", a name such as SIGTERM.`);
  }
  return {
    ...defaultSettings(),
    watch: true,
    quiet: !!quiet && !verbose,
    signal,
    restartWord: stdin !== false && typeof restartable === 'string' ? restartable : '',
  };
}
