import { assertValidOptions } from '../common/options';
import { Supervisor } from '../server/supervisor/supervisor';
import { parseRun } from './run-args';

export const help = `Usage: relmod run [flags] [<entry> [the app's arguments]]

Runs a server as \`node <entry>\` would, in a new process after each save. The port stays open,
and the next request is answered by the new code. With no entry, it takes the "dev" or "start"
script of package.json, or else "main", server.js or index.js.

  --browser            Refresh open pages, and swap stylesheets, after a save
  --preload <package>  Run this package before the save, as node -r would (may be repeated)
  --in-place           Reload the edited modules in the running process, and keep all else
  --restart            Use a new process even for an edit that reaches only handles
  --restart-on <glob>  Also restart when these files change (may be repeated)
  --include <glob>     Also track these files inside node_modules (may be repeated)
  --ignore <glob>      Never restart for these files (may be repeated)
  --lazy               Restart at the next request, and not at the save
  --watch              Run a program that has finished again at the next save
  --clear              Clear the terminal at each restart
  --allow-host <name>  Show the error page's source code to requests for this host name,
                       for Docker and remote development (may be repeated)
  --signal <name>      The signal that stops the app before a restart (default: SIGTERM)
  -q, --quiet          No line for each restart

Any other flag before the entry goes to Node: --inspect, -r <module>, --env-file <file>.
Type rs and Enter to restart by hand.
`;

export function main(args: string[]): void {
  const parsed = parseRun(args);
  if (parsed === 'help') return void process.stdout.write(help);
  assertValidOptions();
  void new Supervisor(parsed.command, parsed.settings).start();
}
