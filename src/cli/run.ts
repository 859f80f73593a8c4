import { assertValidOptions } from '../common/options';
import { Supervisor } from '../server/supervisor/supervisor';
import { parseRun } from './run-args';

export const help = `Usage: relmod run [flags] [<entry> [the app's arguments]]

Runs a server as \`node <entry>\` would. It reloads at each save, and the next request is answered
by the new code: in the same process if the old code is really gone, and else in a new one.
With no entry, it takes the "dev" or "start" script of package.json, or else "main",
server.js or index.js.

  --browser            Refresh open pages, and swap stylesheets, after a save
  --lazy               Reload at the next request, and not at the save
  --clear              Clear the terminal at each reload
  --watch              Also reload a program that does not listen, or has finished
  --restart            Use a new process for every change
  --in-place           Only warn, and do not restart, if old code is still in use
  --restart-on <glob>  Restart when these files change (may be repeated)
  --include <glob>     Also track these files inside node_modules (may be repeated)
  --ignore <glob>      Never reload for these files (may be repeated)
  --allow-host <name>  Show the error page's source code to requests for this host name,
                       for Docker and remote development (may be repeated)
  --signal <name>      The signal that stops the app before a restart (default: SIGTERM)
  -q, --quiet          No line for each reload

Any other flag before the entry goes to Node: --inspect, -r <module>, --env-file <file>.
Type rs and Enter to restart by hand.
`;

export function main(args: string[]): void {
  const command = parseRun(args);
  if (command === 'help') return void process.stdout.write(help);
  assertValidOptions();
  new Supervisor(command).start();
}
