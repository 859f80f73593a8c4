import { statSync } from 'node:fs';
import { displayPath, log, pluralize } from '../common/messages';
import { parseNodemonArgs } from '../server/nodemon/args';
import { loadOptions } from '../server/nodemon/config';
import type { NodemonPlan } from '../server/nodemon/plan';
import { usageError } from './usage';

export const help = `Usage: relmod nodemon [flags] [<script>] [the app's arguments]

Takes nodemon's command line, and reads nodemon.json or the "nodemonConfig" key of
package.json. A script for node, ts-node, tsx or babel-node restarts as under relmod run,
with its port kept open. Any other command runs in a shell.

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
  -q, --quiet                  No line for each restart
  -v, --version                Show relmod's version
  --no-colors, --no-update-notifier  Accepted, and not needed

These may also follow the script. Unknown flags, and all after --, go to the command.
relmod's own flags go before the script:

  --browser                    Refresh open pages, and swap stylesheets, after a save
  --clear                      Clear the terminal at each restart
  --allow-host <name>          Show the error page's source code to requests for this host name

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
  assertValidOptions();
  const plan = makePlan(given, options);
  if (options.dump) return console.log(describePlan(plan, files).join('\n'));
  if (options.verbose) describePlan(plan, files).forEach(log);
  if (plan.usesShell && plan.settings.browser) log('--browser has no effect on a command that runs in a shell');
  if (options.args?.includes('--browser') && !args.includes('--'))
    log('--browser follows the script, so it goes to the app. To refresh pages, put it before the script.');
  start(plan);
}

function start(plan: NodemonPlan): void {
  const { NodemonRules } = require('../server/nodemon/rules') as typeof import('../server/nodemon/rules');
  const { WatchedFiles } =
    require('../server/nodemon/watched-files') as typeof import('../server/nodemon/watched-files');
  const { Supervisor, describeChange } =
    require('../server/supervisor/supervisor') as typeof import('../server/supervisor/supervisor');
  const watched = new WatchedFiles(plan, (files) => supervisor.restart(describeChange(files), files));
  const supervisor = new Supervisor(plan.command, plan.settings, new NodemonRules(plan, watched));
  if (!plan.settings.quiet) log(`watching ${pluralize(watched.count, 'file')}; ${describeCommand(plan)}`);
  if (!plan.onChangeOnly) void supervisor.start();
}

function describeCommand({ line, usesShell, events }: NodemonPlan): string {
  const why = events.killsProcesses ? ', because a command in "events" may kill whatever has its port' : '';
  return `\`${line}\` will restart ${usesShell ? `in a shell${why}` : 'with its ports kept open'}`;
}

function describePlan(plan: NodemonPlan, files: string[]): string[] {
  const { rules, delayMs, pollMs } = plan;
  return [
    `configuration: ${files.map(displayPath).join(', ') || 'none'}`,
    `command: ${describeCommand(plan)}`,
    `watch: ${rules.watch.join(' ') || 'nothing'}`,
    `ignore: ${rules.ignore.join(' ') || 'nothing'}`,
    `extensions: ${rules.extensions.join(',') || 'all'}`,
    `delay: ${delayMs} ms${pollMs ? `, polling every ${pollMs} ms` : ''}`,
    `signal: ${plan.settings.signal}`,
  ];
}
