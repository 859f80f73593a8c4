import { statSync } from 'node:fs';
import { displayPath, log } from '../common/messages';
import { parseNodemonArgs } from '../server/nodemon/command/args';
import { loadOptions } from '../server/nodemon/command/config';
import type { Plan } from '../server/nodemon/plan';
import { usageError } from './usage';

export const help = `Usage: relmod nodemon [flags] [<script>] [the app's arguments]

Takes nodemon's command line, and reads nodemon.json or the "nodemonConfig" key of
package.json. A script for node, ts-node, tsx or babel-node is reloaded in place where
that is safe. Any other command is restarted.

  -w, --watch <path>           Watch this folder, file or glob (may be repeated)
  -i, --ignore <path>          Do not watch this folder, file or glob (may be repeated)
  -e, --ext <list>             The extensions to watch, such as js,json,pug
  -x, --exec <command>         Run the script with this command
  -d, --delay <seconds>        Wait this long after the last save: 2.5 or 2500ms
  -s, --signal <name>          The signal that stops the app (default: SIGUSR2)
  -C, --on-change-only         Do not run until the first save
  -I, --no-stdin               Leave the input to the app, and do not look for rs
  -L, --legacy-watch           Poll for changes
  -P, --polling-interval <ms>  How often -L polls (default: 100)
  --config <file>              Read this file in place of nodemon.json
  --cwd <folder>               Change to this folder first
  --exitcrash                  Exit with code 1 when the app crashes
  --spawn                      Give the app the environment of a shell command
  --dump                       Print what would be run and watched, and exit
  -V, --verbose                Print that at the start
  -q, --quiet                  No line for each reload
  -v, --version                Show relmod's version
  --no-colors, --no-update-notifier  Accepted, and not needed

The flags may also follow the script. Unknown flags, and all after --, go to the command.
Type rs and Enter to restart by hand.
`;

export function main(args: string[]): void {
  const given = parseNodemonArgs(args, process.cwd());
  if (given.wants === 'help') return void process.stdout.write(help);
  if (given.wants === 'version') return console.log((require('../../package.json') as { version: string }).version);
  if (!statSync(given.cwd, { throwIfNoEntry: false })?.isDirectory())
    throw usageError(`--cwd needs a folder, and ${displayPath(given.cwd)} is none`, 'nodemon');
  process.chdir(given.cwd);
  given.cwd = process.cwd();
  const { options, files } = loadOptions(given);

  // These find the project's root as they load, so they must load after the change of folder.
  const { assertValidOptions } = require('../common/options') as typeof import('../common/options');
  const { makePlan } = require('../server/nodemon/plan') as typeof import('../server/nodemon/plan');
  const { Supervisor } = require('../server/supervisor/supervisor') as typeof import('../server/supervisor/supervisor');
  assertValidOptions();
  const plan = makePlan(given, options);
  if (options.dump) return console.log(describePlan(plan, files).join('\n'));
  if (!plan.node) throw usageError(`\`${plan.shell.line}\` is not a command for Node`, 'nodemon');
  if (options.verbose) describePlan(plan, files).forEach(log);
  if (!plan.shell.settings.quiet) log(describeCommand(plan));
  void new Supervisor(plan.node, plan.shell.settings).start();
}

function describeCommand({ shell, node, events }: Plan): string {
  const why = events.killsProcesses ? ', because a command in "events" may kill whatever has its port' : '';
  return `\`${shell.line}\` will be ${node ? 'reloaded in place where that is safe' : `restarted at each save${why}`}`;
}

function describePlan(plan: Plan, files: string[]): string[] {
  const { rules, timing, shell } = plan;
  const list = (patterns: Plan['rules']['watch']): string =>
    patterns.map(({ base, glob }) => (base ? `${displayPath(base)}/${glob}` : glob)).join(' ') || 'nothing';
  return [
    `configuration: ${files.map(displayPath).join(', ') || 'none'}`,
    `command: ${describeCommand(plan)}`,
    `watch: ${list(rules.watch)}`,
    `ignore: ${list(rules.ignore)}`,
    `extensions: ${rules.extensions.join(',') || 'all'}`,
    `delay: ${timing.delayMs} ms${timing.pollMs ? `, polling every ${timing.pollMs} ms` : ''}`,
    `signal: ${shell.settings.signal}`,
  ];
}
