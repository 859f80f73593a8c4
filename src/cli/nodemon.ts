import { statSync } from 'node:fs';
import { displayPath, log } from '../common/messages';
import { version } from '../common/versions';
import { parseNodemonArgs } from '../server/nodemon/args';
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
  if (given.wants === 'version') return console.log(version);
  if (!statSync(given.cwd, { throwIfNoEntry: false })?.isDirectory())
    throw usageError(`--cwd needs a folder, and ${displayPath(given.cwd)} is none`, 'nodemon');
  process.chdir(given.cwd);
  given.cwd = process.cwd();
  if (given.options.args?.includes('--browser') && !args.includes('--'))
    log('--browser follows the script, so it goes to the app. To refresh pages, put it before the script.');
  // The project's root is found as these files load, so they must load after the change of folder.
  (require('../server/nodemon/start') as typeof import('../server/nodemon/start')).startNodemon(given);
}
